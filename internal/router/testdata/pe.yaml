# A PE for tests that run without a forwarding plane. ${...} is filled in by the test.
transport:
  config: {encapsulation: UDP, local-label: 300001}
  tunnel-address-prefixes:
    tunnel-address-prefix: [{prefix: "198.51.${N}.0/24"}]
interfaces:
  interface:
    - name: red
      subinterfaces:
        subinterface:
          - index: 0
            ipv4: {addresses: {address: [{ip: "10.${N}.0.1", config: {prefix-length: 24}}]}}
            ipv6: {addresses: {address: [{ip: "2001:db8:${N}::1", config: {prefix-length: 64}}]}}
routing-policy:
  defined-sets:
    prefix-sets:
      prefix-set:
        - name: private
          config: {mode: IPV4}
          prefixes: {prefix: [{ip-prefix: 172.16.0.0/12, masklength-range: 12..24}]}
    bgp-defined-sets:
      community-sets:
        community-set: [{community-set-name: gold, config: {community-member: ["65000:1"]}}]
      as-path-sets:
        as-path-set: [{as-path-set-name: own, config: {as-path-set-member: ["^$"]}}]
  policy-definitions:
    policy-definition:
      - name: mark
        statements:
          statement:
            - name: 9-statics
              conditions: {config: {install-protocol-eq: STATIC}}
              actions:
                bgp-actions:
                  set-community: {config: {options: ADD}, reference: {config: {community-set-refs: [gold]}}}
            - name: "10"
              actions: {config: {policy-result: ACCEPT_ROUTE}}
      - name: no-private-gold
        statements:
          statement:
            - name: "1"
              conditions:
                match-prefix-set: {config: {prefix-set: private}}
                bgp-conditions:
                  match-community-set: {config: {community-set: gold}}
                  match-as-path-set: {config: {as-path-set: own}}
              actions: {config: {policy-result: REJECT_ROUTE}}
network-instances:
  network-instance:
    - name: default
      config: {type: DEFAULT_INSTANCE}
      protocols:
        protocol:
          - identifier: BGP
            name: main
            bgp:
              global:
                config: {as: 65000, router-id: "192.0.2.${N}", listen-port: ${PORT}, listen-addresses: ["127.0.180.${N}"]}
              peer-groups:
                peer-group:
                  - peer-group-name: core
                    config: {peer-as: 65000, auth-password: for this test}
                    timers: {config: {hold-time: 60, connect-retry: 1}}
                    transport: {config: {local-address: "127.0.180.${N}", passive-mode: true}}
                    route-reflector: {config: {route-reflector-cluster-id: 7}}
                    ttl-security: {config: {enabled: true}}
                    afi-safis:
                      afi-safi:
                        - afi-safi-name: L3VPN_IPV4_UNICAST
                          config: {enabled: true}
                          l3vpn-ipv4-unicast: {prefix-limit: {config: {max-prefixes: 100}}}
                        - {afi-safi-name: L3VPN_IPV6_UNICAST, config: {enabled: true}}
                        - {afi-safi-name: RT_CONSTRAINT, config: {enabled: true}}
                        - {afi-safi-name: ENCAP_IPV4, config: {enabled: true}}
              neighbors:
                neighbor:
                  - neighbor-address: "127.0.180.${PEER}"
                    config: {peer-group: core, neighbor-port: ${PEER_PORT}}
                    transport: {config: {passive-mode: false}}
                    afi-safis:
                      afi-safi: [{afi-safi-name: ENCAP_IPV4, config: {enabled: false}}]
    - name: red
      config: {type: L3VRF, route-distinguisher: "65000:${N}"}
      interfaces:
        interface: [{id: red, config: {interface: red}}]
      inter-instance-policies:
        apply-policy: {config: {export-policy: [mark]}}
        import-export-policy:
          config: {import-route-target: ["65000:1"], export-route-target: ["65000:1"]}
      protocols:
        protocol:
          - identifier: STATIC
            name: STATIC
            static-routes:
              static:
                - prefix: "172.16.${N}.0/24"
                  next-hops: {next-hop: [{index: "0", config: {next-hop: "10.${N}.0.2"}}]}
          - identifier: BGP
            name: customers
            bgp:
              neighbors:
                neighbor:
                  - neighbor-address: "10.${N}.0.2"
                    config: {peer-as: 65101, site-of-origin: "65000:7"}
                    afi-safis:
                      afi-safi: [{afi-safi-name: IPV4_UNICAST, config: {enabled: true}}]
    - name: blue
      config: {type: L3VRF, route-distinguisher: "65001:${N}"}
      inter-instance-policies:
        import-export-policy:
          config: {import-route-target: ["65000:1"]}
