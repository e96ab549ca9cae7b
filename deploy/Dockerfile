# From the repository's root: docker build -f deploy/Dockerfile -t decimux .
FROM rust:1.95-bookworm AS build
WORKDIR /source
COPY . .
RUN cargo install --locked --path . --root /usr/local

FROM debian:bookworm-slim
RUN apt-get update \
    && apt-get install -y --no-install-recommends ca-certificates \
    && rm -rf /var/lib/apt/lists/* \
    && useradd --uid 7510 --groups dialout --home-dir /var/lib/decimux decimux \
    && install -d -o decimux -g decimux -m 0750 /var/lib/decimux
COPY --from=build /usr/local/bin/decimux /usr/local/bin/decimux
USER decimux
VOLUME /var/lib/decimux
EXPOSE 7510
ENTRYPOINT ["decimux"]
CMD ["serve", "--config", "/etc/decimux/decimux.toml"]
