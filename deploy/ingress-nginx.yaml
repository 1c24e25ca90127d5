# Guards the Service "api" with the Service "scopekey", through Kubernetes's ingress-nginx.
# Start Scopekey with --trusted-proxy and the range of the controller's pods.
#
# Annotations cannot do all that the other files do:
# - Scopekey's token in ?token= is refused, since nothing could take it out of the URL.
# - A refusal other than 401 and 403 reaches the client as 500.
# - The controller's own logs have each query, and the user name of Basic. Send a token as the password, or take
#   $remote_user out of its log-format-upstream.

apiVersion: networking.k8s.io/v1
kind: Ingress
metadata:
  name: guarded-api
  annotations:
    # Add each of your policy's token_headers to both lists. Scopekey refuses its token in any other header.
    nginx.ingress.kubernetes.io/auth-url: http://scopekey.default.svc.cluster.local:3000/api/auth/ingress-nginx?scopekey_replaces=authorization:x-api-key:private-token:referer
    # Each is replaced with that of Scopekey's answer, or removed. With those after Referer, a framework would act
    # on another method, URL or address than was judged.
    nginx.ingress.kubernetes.io/auth-response-headers: X-Auth-User,X-Auth-Token-Prefix,X-Auth-Workspace,Authorization,X-API-Key,Private-Token,Referer,X-Forwarded-Method,X-Forwarded-Uri,X-Forwarded-Prefix,X-HTTP-Method,X-HTTP-Method-Override,X-Method-Override,X-Original-URL,X-Rewrite-URL,Forwarded
    # Scopekey's answer repeats the URI, which can be 8 KB long.
    nginx.ingress.kubernetes.io/proxy-buffer-size: 32k
    # For large uploads and long, quiet streams.
    nginx.ingress.kubernetes.io/proxy-body-size: "0"
    nginx.ingress.kubernetes.io/proxy-request-buffering: "off"
    nginx.ingress.kubernetes.io/proxy-read-timeout: "86400"
    nginx.ingress.kubernetes.io/proxy-send-timeout: "86400"
    # Lets pages of other origins read a refusal. It needs a controller that allows snippets, so it is left to you.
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
          # Add no rewrite: your API must get the path that was judged.
          - path: /
            pathType: Prefix
            backend:
              service:
                name: api
                port:
                  number: 8000
