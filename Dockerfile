FROM golang:1.26 AS build
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w" -o /inquest ./cmd/inquest
RUN mkdir -p /skeleton/data /skeleton/tmp

FROM scratch
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build --chown=65532:65532 /skeleton/ /
COPY --from=build /inquest /src/LICENSE /
COPY --from=build /src/examples /examples
USER 65532:65532
ENV INQUEST_HOME=/data INQUEST_LISTEN=0.0.0.0:8657
VOLUME /data
EXPOSE 8657
ENTRYPOINT ["/inquest"]
CMD ["--help"]
