FROM rust:1.95-bookworm AS build
WORKDIR /src
COPY . .
RUN make package

FROM debian:bookworm-slim
COPY --from=build /src/target/package/matinee_*.deb /tmp/
RUN apt-get update \
    && apt-get install -y --no-install-recommends /tmp/matinee_*.deb espeak-ng va-driver-all \
    && rm -rf /tmp/*.deb /var/lib/apt/lists/*
USER matinee
WORKDIR /var/lib/matinee
VOLUME /var/lib/matinee
ENV MATINEE_CONFIG=/etc/matinee/matinee.toml MATINEE_RTMP__LISTEN=0.0.0.0:1935 MATINEE_HTTP__LISTEN=0.0.0.0:8080
EXPOSE 1935 8080
ENTRYPOINT ["matinee"]
CMD ["serve"]
