# UNTESTED: this has never been built. From the root of the repository:
#   docker build -f deploy/Dockerfile -t scopekey .
#   docker run -p 127.0.0.1:3000:3000 -v scopekey:/data --init --stop-timeout 60 scopekey

FROM rust:1.95-bookworm AS build
RUN rustup target add wasm32-unknown-unknown
WORKDIR /source
COPY . .
RUN cargo build --release --locked

FROM debian:bookworm-slim
# Scripts run inside this image, and the examples use curl. Add the programs that your scripts need.
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates curl \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 10001 --home-dir /data --shell /usr/sbin/nologin scopekey \
    && install -d -o scopekey -g scopekey -m 0700 /data
COPY --from=build /source/target/release/scopekey /usr/local/bin/scopekey
USER 10001
ENV SCOPEKEY_LISTEN=0.0.0.0:3000 SCOPEKEY_DATA_DIR=/data
VOLUME /data
EXPOSE 3000
HEALTHCHECK CMD ["curl", "-fsS", "--noproxy", "*", "http://127.0.0.1:3000/readyz"]
ENTRYPOINT ["scopekey"]
CMD ["serve"]
