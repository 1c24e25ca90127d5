# Traefik 3's static configuration. Install this file and dynamic.yml in /etc/traefik/.

global:
  checkNewVersion: false
  sendAnonymousUsage: false

entryPoints:
  api:
    # To serve other machines, use ":443" with TLS. Leave forwardedHeaders unset, so that clients cannot send them.
    address: "127.0.0.1:8080"
    http:
      # Let Scopekey reject an ambiguous path, instead of having Traefik normalize it.
      sanitizePath: false
      # Otherwise your API would get & for each ; in a query.
      encodeQuerySemicolons: true
    transport:
      # The default of one minute would interrupt a large upload.
      respondingTimeouts: { readTimeout: 24h }

providers:
  file:
    filename: /etc/traefik/dynamic.yml

accessLog:
  format: json
  fields:
    names:
      # This field includes the query, which can contain a token.
      RequestPath: drop
    headers:
      defaultMode: drop
