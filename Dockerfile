ARG BUILDER_IMAGE=rust:1.95-slim-bookworm
ARG RUNTIME_IMAGE=debian:bookworm-slim

FROM ${BUILDER_IMAGE} AS build
ARG CARGO_PROFILE=release
COPY . /src
WORKDIR /src
RUN cargo install --locked --path . --profile "${CARGO_PROFILE}" --root /out --target-dir /build \
    && rm -r /build

FROM ${RUNTIME_IMAGE}
# 999 is also the user of the official Redis image, so its volumes keep their owner.
RUN useradd --system --uid 999 --user-group --home-dir /data troupe \
    && install -d -o troupe -g troupe /data
COPY --from=build /out/bin/troupe /usr/local/bin/troupe
# A client of a published port never comes from the container's loopback. This is only a default,
# so a mounted file that says `protected-mode yes` still wins.
ENV TROUPE_DEFAULT_PROTECTED_MODE=no
USER 999
WORKDIR /data
VOLUME /data
EXPOSE 6379
HEALTHCHECK --interval=10s --timeout=5s --start-period=10s CMD ["troupe", "healthcheck", "--pid", "1"]
ENTRYPOINT ["troupe"]
