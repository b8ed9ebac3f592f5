# A master, two replicas and three Sentinels:
#
#   docker build -t troupe . && docker compose -f config/sentinel.compose.yaml up -d
#
# Clients join the network `troupe` of this project, and ask sentinel-1, -2 or -3, on port 26379,
# for the master "troupe". Everything goes by name, so a container may come back at a new address.

x-common: &common
  image: ${TROUPE_IMAGE:-troupe}
  restart: unless-stopped
  networks: [troupe]

# The Sentinels have a server save its role in this file, so the first role is written only once.
x-server: &server
  <<: *common
  entrypoint:
    - sh
    - -c
    - |
      [ -e /data/troupe.conf ] || echo "$$1" >/data/troupe.conf
      exec redis-server /data/troupe.conf --appendonly yes --replica-announce-ip "$$0"

# A Sentinel makes its file at the first start, and goes by the master there from then on.
x-sentinel: &sentinel
  <<: *common
  entrypoint: >
    redis-sentinel /data/sentinel.conf
    --sentinel monitor troupe server-1 6379 2
    --sentinel down-after-milliseconds troupe 3000
    --sentinel failover-timeout troupe 10000
    --sentinel resolve-hostnames yes
    --sentinel announce-hostnames yes

services:
  server-1: { <<: *server, command: [server-1, ""] }
  server-2: { <<: *server, command: [server-2, replicaof server-1 6379] }
  server-3: { <<: *server, command: [server-3, replicaof server-1 6379] }
  sentinel-1: { <<: *sentinel, command: --sentinel announce-ip sentinel-1 }
  sentinel-2: { <<: *sentinel, command: --sentinel announce-ip sentinel-2 }
  sentinel-3: { <<: *sentinel, command: --sentinel announce-ip sentinel-3 }

networks:
  troupe:
