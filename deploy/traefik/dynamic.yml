# Each request is authorized by Scopekey on port 3000, and then forwarded to your API on port 8000.
# Start Scopekey with --trusted-proxy 127.0.0.1.
#
# Traefik's built-in middlewares have these limits:
# - A Scopekey token in ?token= is rejected, because Traefik cannot remove it. Your API's own ?token= is forwarded.
# - When Scopekey cannot be reached, the request is denied with a 500 rather than a 503.
# - The access log has no path.

http:
  routers:
    # Do not change the path after the scopekey middleware. Your API must receive the path that was authorized.
    websockets:
      entryPoints: [api]
      rule: "HeaderRegexp(`Upgrade`, `(?i)^websocket$`)"
      middlewares: [scopekey, websocket-only]
      service: guarded-api
    guarded-api:
      entryPoints: [api]
      rule: "PathPrefix(`/`)"
      middlewares: [scopekey, no-upgrade]
      service: guarded-api

  middlewares:
    scopekey:
      forwardAuth:
        # Add each of your policy's token_headers here and to authResponseHeaders. Scopekey rejects a token in
        # any other header.
        address: http://127.0.0.1:3000/api/auth/forward?scopekey_replaces=authorization:x-api-key:private-token:referer
        # If this were true, a client could have its own X-Forwarded-Uri authorized instead of the real URI.
        trustForwardHeader: false
        maxResponseBodySize: 65536
        # Each of these headers is copied from Scopekey's response, or else removed. Those after Referer could make
        # your API act on a method, URL or IP address that was not authorized.
        authResponseHeaders:
          - X-Auth-User
          - X-Auth-Token-Prefix
          - X-Auth-Workspace
          - Authorization
          - X-API-Key
          - Private-Token
          - Referer
          - X-Forwarded-Method
          - X-Forwarded-Uri
          - X-Forwarded-Prefix
          - X-HTTP-Method
          - X-HTTP-Method-Override
          - X-Method-Override
          - X-Original-URL
          - X-Rewrite-URL
          - X-Real-IP
          - Forwarded
        # These are removed too, because many frameworks read X_Auth_User or X.Auth.User as X-Auth-User.
        authResponseHeadersRegex: "[_.]"

    # After an upgrade to HTTP/2, later requests would not be authorized. An empty value removes a header.
    websocket-only:
      headers:
        customRequestHeaders: { Upgrade: websocket, X-Auth-Uri: "" }
    no-upgrade:
      headers:
        customRequestHeaders: { Upgrade: "", X-Auth-Uri: "" }

  services:
    guarded-api:
      loadBalancer:
        servers:
          - url: http://127.0.0.1:8000
