# Traefik 3's static configuration. Install this file and dynamic.yml in /etc/traefik/.

global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  api:
    # For other machines: ":443", with TLS. Leave forwardedHeaders unset, so that clients' are dropped.
    address: "127.0.0.1:8080"
    http:
      # Scopekey refuses an odd path, where Traefik would tidy it.
      sanitizePath: false
      # Otherwise your API would get & for each ; in a query.
      encodeQuerySemicolons: true
    transport:
      # The usual minute would cut a large upload.
      respondingTimeouts: { readTimeout: 24h }

providers:
  file:
    filename: /etc/traefik/dynamic.yml

accessLog:
  format: json
  fields:
    names:
      # It includes the query, which can hold a token.
      RequestPath: drop
    headers:
      defaultMode: drop
