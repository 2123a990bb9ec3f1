FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/source/target,sharing=locked \
    cargo build --release --locked --workspace --bin ringcache --bin ringcache-controller \
    && tests/cluster/stage /stage target/release/ringcache target/release/ringcache-controller

# The cluster suite's app and client. Built only with `--target testpod`.
FROM build AS build-testpod
RUN --mount=type=cache,target=/usr/local/cargo/registry,sharing=locked \
    --mount=type=cache,target=/source/target,sharing=locked \
    cargo build --release --locked --workspace --bin ringcache-testpod \
    && tests/cluster/stage /stage-testpod target/release/ringcache-testpod

FROM scratch AS testpod
COPY --from=build-testpod /stage-testpod /
USER 65532:65532
ENTRYPOINT ["/ringcache-testpod"]

FROM scratch AS ringcache
COPY --from=build /stage /
# Numeric, so that the kubelet can check runAsNonRoot.
USER 65532:65532
ENTRYPOINT ["/ringcache"]
