# Has the Service "scopekey" authorize each request to the Service "api", through Kubernetes's ingress-nginx.
# Start Scopekey with --trusted-proxy set to the IP range of the controller's pods.
#
# Annotations have these limits:
# - A Scopekey token in ?token= is rejected, because the controller cannot remove it from the URL.
# - A denial other than 401 or 403 reaches the client as a 500.
# - The controller logs each query and each Basic username. Send a token as the password, or remove $remote_user
#   from the controller's log-format-upstream.

apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: guarded-api
  annotations:
    # Add each of your policy's token_headers to both lists. Scopekey rejects a token in any other header.
    nginx.ingress.kubernetes.io/auth-url: http://scopekey.default.svc.cluster.local:3000/api/auth/ingress-nginx?scopekey_replaces=authorization:x-api-key:private-token:referer
    # Each of these headers is copied from Scopekey's response, or else removed. Those after Referer could make your
    # API act on a method, URL or IP address that was not authorized.
    nginx.ingress.kubernetes.io/auth-response-headers: X-Auth-User,X-Auth-Token-Prefix,X-Auth-Workspace,Authorization,X-API-Key,Private-Token,Referer,X-Forwarded-Method,X-Forwarded-Uri,X-Forwarded-Prefix,X-HTTP-Method,X-HTTP-Method-Override,X-Method-Override,X-Original-URL,X-Rewrite-URL,Forwarded
    # Scopekey's response repeats the URI, which can be 8 KB long.
    nginx.ingress.kubernetes.io/proxy-buffer-size: 32k
    # These settings allow large uploads, and streams that are idle for a long time.
    nginx.ingress.kubernetes.io/proxy-body-size: "0"
    nginx.ingress.kubernetes.io/proxy-request-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-read-timeout: "86400"
    nginx.ingress.kubernetes.io/proxy-send-timeout: "86400"
    # To let pages on other origins read a denial, uncomment this. The controller must allow snippets.
    # nginx.ingress.kubernetes.io/configuration-snippet: |
    #   auth_request_set $scopekey_origin $upstream_http_access_control_allow_origin;
    #   auth_request_set $scopekey_exposed $upstream_http_access_control_expose_headers;
    #   add_header Access-Control-Allow-Origin $scopekey_origin always;
    #   add_header Access-Control-Expose-Headers $scopekey_exposed always;
spec:
  ingressClassName: nginx
  rules:
    - host: api.example.com
      http:
        paths:
          # Do not add a rewrite, because your API must receive the path that was authorized.
          - path: /
            pathType: Prefix
            backend:
              service:
                name: api
                port:
                  number: 8000
