# A master, two replicas and three of Redis's Sentinels:
#
#   docker build -t troupe . && docker compose -f config/sentinel.compose.yaml up -d
#
# Clients join the network `troupe` of this project, and ask a Sentinel for the master "troupe".
# Addresses are fixed because Docker forgets the name of a stopped container, and a Sentinel
# stalls on a name that does not resolve. NET chooses their first three numbers.

x-server: &server
  image: ${TROUPE_IMAGE:-troupe}
  restart: unless-stopped

x-replica: &replica
  <<: *server
  command: --appendonly yes --replicaof ${NET:-172.28.7}.10 6379

x-sentinel: &sentinel
  image: ${REDIS_IMAGE:-redis:8.0}
  restart: unless-stopped
  # Sentinel keeps what it has learnt in its file, so that is written only once.
  entrypoint:
    - sh
    - -c
    - |
      [ -e /data/sentinel.conf ] || cat >/data/sentinel.conf <<CONF
      sentinel monitor troupe ${NET:-172.28.7}.10 6379 2
      sentinel down-after-milliseconds troupe 3000
      sentinel failover-timeout troupe 10000
      CONF
      exec redis-sentinel /data/sentinel.conf

services:
  server-1:
    <<: *server
    command: --appendonly yes
    networks: { troupe: { ipv4_address: "${NET:-172.28.7}.10" } }
  server-2:
    <<: *replica
    networks: { troupe: { ipv4_address: "${NET:-172.28.7}.11" } }
  server-3:
    <<: *replica
    networks: { troupe: { ipv4_address: "${NET:-172.28.7}.12" } }
  sentinel-1:
    <<: *sentinel
    networks: { troupe: { ipv4_address: "${NET:-172.28.7}.20" } }
  sentinel-2:
    <<: *sentinel
    networks: { troupe: { ipv4_address: "${NET:-172.28.7}.21" } }
  sentinel-3:
    <<: *sentinel
    networks: { troupe: { ipv4_address: "${NET:-172.28.7}.22" } }

networks:
  troupe:
    ipam:
      config:
        - subnet: ${NET:-172.28.7}.0/24
