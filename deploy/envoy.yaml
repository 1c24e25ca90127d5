# Guards the API on port 8000 with the Scopekey on port 3000, and serves it on port 8080.
# Run as: envoy -c envoy.yaml. Start Scopekey with --trusted-proxy 127.0.0.1.

static_resources:
  listeners:
    - name: guarded_api
      # For other machines: port 443, with a transport_socket for TLS.
      address: { socket_address: { address: 127.0.0.1, port_value: 8080 } }
      filter_chains:
        - filters:
            - name: envoy.filters.network.http_connection_manager
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: guarded_api
                # X-Forwarded-For is the client's address, whatever the client says.
                use_remote_address: true
                early_header_mutation_extensions:
                  - name: without_forwarded_for
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.http.early_header_mutation.header_mutation.v3.HeaderMutation
                      mutations: [{ remove: x-forwarded-for }]
                # Many frameworks read X_Auth_User as X-Auth-User.
                common_http_protocol_options: { headers_with_underscores_action: DROP_HEADER }
                # WebSockets only: after an upgrade to HTTP/2, no further request would be judged.
                upgrade_configs: [{ upgrade_type: websocket }]
                stream_idle_timeout: 86400s

                # The usual format has the query, which can hold a token.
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
                          # No limit on the time of a download or a stream.
                          route: { cluster: guarded_api, timeout: 0s }
                      # With these, a framework would act on another method, URL or address than was judged.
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
                      # A rule can name any header, so Scopekey must see them all.
                      allowed_headers: { patterns: [{ safe_regex: { regex: ".*" } }] }
                      disallowed_headers:
                        patterns: [{ exact: connection }, { exact: expect }, { exact: transfer-encoding }, { exact: upgrade }]
                      # Scopekey's answer names the headers that hold its token, and Envoy removes those.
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
                            -- The URI that was judged, byte for byte, less Scopekey's token.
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
          # Scopekey closes a connection that idles for 15 s.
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
