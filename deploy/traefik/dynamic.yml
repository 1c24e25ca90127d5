# Guards the API on port 8000 with the Scopekey on port 3000. Start that with --trusted-proxy 127.0.0.1.
#
# For want of a built-in middleware that could do better:
# - Scopekey's token in ?token= is refused, since Traefik cannot take it out of the URL. Your API's own passes.
# - When Scopekey cannot be reached, the client gets 500, not 503. The request is still refused.
# - The access log has no path.

http:
  routers:
    # Put nothing that changes the path after scopekey: your API must get the path that was judged.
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
        # Add each of your policy's token_headers here and to authResponseHeaders. Scopekey refuses its token in
        # any other header.
        address: http://127.0.0.1:3000/api/auth/forward?scopekey_replaces=authorization:x-api-key:private-token:referer
        # With true, a client's own X-Forwarded-Uri could be judged in place of the real one.
        trustForwardHeader: false
        maxResponseBodySize: 65536
        # Each is replaced with that of Scopekey's answer, or removed. With those after Referer, a framework would
        # act on another method, URL or address than was judged.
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
        # Removed likewise, since many frameworks read X_Auth_User or X.Auth.User as X-Auth-User.
        authResponseHeadersRegex: "[_.]"

    # After an upgrade to HTTP/2, no further request would be judged. An empty value removes a header.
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
