# From the repository's root:
#   docker build -f deploy/Dockerfile --build-arg VERSION=v1.2.3 -t slotway:local .
FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -o /out/slotway \
    -ldflags "-s -w -X github.com/slotway/slotway/internal/build.version=$VERSION" ./cmd/slotway
# The modes of a checkout follow its owner's umask.
RUN install -D -m 644 deploy/container.yaml /out/etc/slotway/slotway.yaml && \
    install -D -m 644 /etc/ssl/certs/ca-certificates.crt /out/etc/ssl/certs/ca-certificates.crt

FROM scratch
COPY --from=build /out/ /
USER 65532:65532
ENV SLOTWAY_CONFIG=/etc/slotway/slotway.yaml
EXPOSE 6379 9379
ENTRYPOINT ["/slotway"]
CMD ["serve"]
