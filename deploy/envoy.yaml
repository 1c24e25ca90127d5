# Serves your API on port 8080. Each request is authorized by Scopekey on port 3000, and then forwarded to port 8000.
# Run as: envoy -c envoy.yaml. Start Scopekey with --trusted-proxy 127.0.0.1.

static_resources:
  listeners:
    - name: guarded_api
      # To serve other machines, use port 443 and add a transport_socket for TLS.
      address: { socket_address: { address: 127.0.0.1, port_value: 8080 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: guarded_api
                # Set X-Forwarded-For to the client's real IP address, and ignore the value that the client sent.
                use_remote_address: true
                early_header_mutation_extensions:
                  - name: without_forwarded_for
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
                      mutations: [{ remove: x-forwarded-for }]
                # Many frameworks read X_Auth_User as X-Auth-User.
                common_http_protocol_options: { headers_with_underscores_action: DROP_HEADER }
                # Allow upgrades only to WebSocket. After an upgrade to HTTP/2, later requests would not be authorized.
                upgrade_configs: [{ upgrade_type: websocket }]
                stream_idle_timeout: 86400s

                # The default log format includes the query, which can contain a token.
                access_log:
                  - name: envoy.access_loggers.stdout
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.access_loggers.stream.v3.StdoutAccessLog
                      log_format:
                        text_format_source:
                          inline_string: >
                            %DOWNSTREAM_REMOTE_ADDRESS_WITHOUT_PORT% [%START_TIME%]
                            "%REQ(:METHOD)% %DYNAMIC_METADATA(scopekey:path)%" %RESPONSE_CODE% %BYTES_SENT% %DURATION%

                route_config:
                  virtual_hosts:
                    - name: guarded_api
                      domains: ["*"]
                      routes:
                        - match: { prefix: / }
                          # Downloads and streams have no time limit.
                          route: { cluster: guarded_api, timeout: 0s }
                      # These headers could make your API act on a method, URL or IP address that was not authorized.
                      request_headers_to_remove:
                        - x-auth-uri
                        - x-forwarded-method
                        - x-forwarded-uri
                        - x-forwarded-prefix
                        - x-forwarded-host
                        - x-http-method
                        - x-http-method-override
                        - x-method-override
                        - x-original-url
                        - x-rewrite-url
                        - x-real-ip
                        - forwarded

                http_filters:
                  - name: before_scopekey
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code:
                        inline_string: |
                          function envoy_on_request(request)
                            local headers, dotted = request:headers(), {}
                            local path = headers:get(":path"):gsub("?.*", ""):gsub("sck_.*", "")
                            request:streamInfo():dynamicMetadata():set("scopekey", "path", path)
                            -- Some frameworks read X.Auth.User as X-Auth-User.
                            for name in pairs(headers) do
                              if name:find(".", 1, true) then table.insert(dotted, name) end
                            end
                            for _, name in ipairs(dotted) do headers:remove(name) end
                          end

                  - name: envoy.filters.http.ext_authz
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.ext_authz.v3.ExtAuthz
                      failure_mode_allow: false
                      status_on_error: { code: ServiceUnavailable }
                      # A policy rule can refer to any header, so Scopekey must see them all.
                      allowed_headers: { patterns: [{ safe_regex: { regex: ".*" } }] }
                      disallowed_headers:
                        patterns: [{ exact: connection }, { exact: expect }, { exact: transfer-encoding }, { exact: upgrade }]
                      # Scopekey's response lists the headers that contain its token, and Envoy removes them.
                      http_service:
                        server_uri: { uri: scopekey, cluster: scopekey, timeout: 10s }
                        path_prefix: /api/auth/envoy
                        authorization_response:
                          allowed_upstream_headers: { patterns: [{ prefix: x-auth- }] }

                  - name: after_scopekey
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.lua.v3.Lua
                      default_source_code:
                        inline_string: |
                          function envoy_on_request(request)
                            local headers = request:headers()
                            -- Forward exactly the URI that was authorized, with Scopekey's token removed.
                            headers:replace(":path", headers:get("x-auth-uri"))
                            if (headers:get("referer") or ""):find("sck_") then headers:remove("referer") end
                          end

                  - name: envoy.filters.http.router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                      suppress_envoy_headers: true

  clusters:
    - name: scopekey
      connect_timeout: 2s
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          # Scopekey closes a connection that is idle for 15 seconds.
          common_http_protocol_options: { idle_timeout: 10s }
          explicit_http_config: { http_protocol_options: {} }
      load_assignment:
        cluster_name: scopekey
        endpoints:
          - lb_endpoints: [{ endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 3000 } } } }]

    - name: guarded_api
      load_assignment:
        cluster_name: guarded_api
        endpoints:
          - lb_endpoints: [{ endpoint: { address: { socket_address: { address: 127.0.0.1, port_value: 8000 } } } }]
