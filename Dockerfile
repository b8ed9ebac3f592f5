ARG BUILDER_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${RUNTIME_IMAGE} AS runtime
# Only the clients of Redis 7.0, which is BSD-licensed: the package's checkers are the server.
RUN apt-get update \
    && apt-get install --yes --no-install-recommends libatomic1 libcap2-bin libjemalloc2 liblzf1 libssl3 \
    && cd /tmp && apt-get download 'redis-tools=5:7.0.*' \
    && dpkg-deb --fsys-tarfile redis-tools_*.deb | tar --extract --directory / \
        ./usr/bin/redis-cli ./usr/bin/redis-benchmark ./usr/share/doc/redis-tools/copyright \
    && redis-cli --version && redis-benchmark --version \
    && rm -r redis-tools_*.deb /var/lib/apt/lists/*
# 999 is also the user of the official Redis image, so its volumes keep their owner. Any other user
# can write to a new volume. Scripts written for the Alpine image expect more of sh than dash has.
RUN groupadd --system --gid 999 redis \
    && for name in redis valkey troupe; do \
        useradd --system --non-unique --uid 999 --gid redis --home-dir /data "$name" || exit; done \
    && for name in valkey troupe; do groupadd --system --non-unique --gid 999 "$name" || exit; done \
    && install -d -o redis -g redis -m 777 /data \
    && ln -sf bash /bin/sh \
    && cd /usr/local/bin \
    && for tool in cli benchmark; do \
        ln -s "/usr/bin/redis-$tool" . && ln -s "/usr/bin/redis-$tool" "valkey-$tool" || exit; done \
    && for role in server sentinel check-rdb check-aof; do \
        ln -s troupe "redis-$role" && ln -s troupe "valkey-$role" || exit; done

FROM ${BUILDER_IMAGE} AS build
RUN apt-get update && apt-get install --yes --no-install-recommends libssl-dev pkg-config
ARG CARGO_PROFILE=dist
COPY . /src
WORKDIR /src
RUN cargo install --locked --path . --no-default-features --features image,openssl \
        --profile "${CARGO_PROFILE}" --root /out --target-dir /build \
    && rm -r /build

FROM runtime
COPY --from=build /out/bin/troupe-take-data /usr/local/libexec/
RUN setcap cap_chown=ep /usr/local/libexec/troupe-take-data
COPY --from=build /out/bin/troupe /usr/local/bin/
COPY config/image/entrypoint /usr/local/bin/docker-entrypoint.sh
COPY LICENSE-APACHE LICENSE-MIT /usr/share/doc/troupe/
COPY src/vendor/lua/LICENSE /usr/share/doc/troupe/LICENSE-LUA
# A client of a published port never comes from the container's loopback. This is only a default,
# so a mounted file that says `protected-mode yes` still wins.
ENV TROUPE_DEFAULT_PROTECTED_MODE=no TROUPE_IMAGE_VARIABLES=yes
USER 999
WORKDIR /data
VOLUME /data
EXPOSE 6379
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["troupe", "healthcheck", "--pid", "1"]
ENTRYPOINT ["docker-entrypoint.sh"]
CMD ["redis-server"]
