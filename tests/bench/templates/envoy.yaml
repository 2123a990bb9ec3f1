stats_config: {stats_matcher: {reject_all: true}}
static_resources:
  listeners:
    - address: {socket_address: {address: 127.0.0.1, port_value: @PORT@}}
      per_connection_buffer_limit_bytes: 2097152
      filter_chains:
        - filters:
            - name: http
              typed_config:
                "@type":
                  type.googleapis.com/envoy.extensions.filters.network.http_connection_manager.v3.HttpConnectionManager
                stat_prefix: proxy
                generate_request_id: false
                use_remote_address: true
                route_config:
                  virtual_hosts:
                    - {name: app, domains: ["*"], routes: [{match: {prefix: /}, route: {cluster: app}}]}
                http_filters:
                  - name: cache
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.cache_v2.v3.CacheV2Config
                      # Its only store in memory. It has no limit and never evicts.
                      typed_config:
                        "@type":
                          type.googleapis.com/envoy.extensions.http.cache_v2.simple_http_cache.v3.SimpleHttpCacheV2Config
                  - name: router
                    typed_config:
                      "@type": type.googleapis.com/envoy.extensions.filters.http.router.v3.Router
                      dynamic_stats: false
                      suppress_envoy_headers: true
          transport_socket: #if tls
            name: tls #if tls
            typed_config: #if tls
              "@type": type.googleapis.com/envoy.extensions.transport_sockets.tls.v3.DownstreamTlsContext #if tls
              common_tls_context: #if tls
                alpn_protocols: [h2, http/1.1] #if tls
                tls_certificates: [{certificate_chain: {filename: "@PEM@"}, private_key: {filename: "@PEM@"}}] #if tls
  clusters:
    - name: app
      typed_extension_protocol_options:
        envoy.extensions.upstreams.http.v3.HttpProtocolOptions:
          "@type": type.googleapis.com/envoy.extensions.upstreams.http.v3.HttpProtocolOptions
          explicit_http_config: {http_protocol_options: {}}
          http_filters:
            # cache_v2 does not serve an answer with Vary from its store, even one in allowed_vary_headers.
            - name: drop-vary
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.http.header_mutation.v3.HeaderMutation
                mutations: {response_mutations: [{remove: vary}]}
            - name: codec
              typed_config:
                "@type": type.googleapis.com/envoy.extensions.filters.http.upstream_codec.v3.UpstreamCodec
      load_assignment:
        cluster_name: app
        endpoints:
          - lb_endpoints: [{endpoint: {address: {socket_address: {address: 127.0.0.1, port_value: @APP_PORT@}}}}]
