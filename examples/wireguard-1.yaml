# PE 1 of two that are joined by WireGuard. See docs/hosts.md.
#
# The host provides wg0, the address 192.0.2.11, a route to 192.0.2.12 by wg0, and eth2.

transport:
  config:
    core-interfaces: [wg0]

interfaces:
  interface:
    - name: eth2
      subinterfaces:
        subinterface:
          - index: 0
            ipv4: {addresses: {address: [{ip: 198.18.1.1, config: {prefix-length: 24}}]}}
            ipv6: {addresses: {address: [{ip: "2001:db8:1::1", config: {prefix-length: 64}}]}}

network-instances:
  network-instance:
    - name: default
      config: {type: DEFAULT_INSTANCE}
      protocols:
        protocol:
          - identifier: BGP
            name: BGP
            bgp:
              global:
                config: {as: 65000, router-id: 192.0.2.11}
              neighbors:
                neighbor:
                  - neighbor-address: 192.0.2.12
                    config: {peer-as: 65000}
                    afi-safis:
                      afi-safi:
                        - {afi-safi-name: L3VPN_IPV4_UNICAST, config: &on {enabled: true}}
                        - {afi-safi-name: L3VPN_IPV6_UNICAST, config: *on}
                        - {afi-safi-name: VT_IPV4, config: *on}

    - name: red
      config: {type: L3VRF, route-distinguisher: "192.0.2.11:1"}
      interfaces:
        interface:
          - {id: eth2, config: {interface: eth2}}
      inter-instance-policies:
        import-export-policy:
          config: {import-route-target: ["65000:1"], export-route-target: ["65000:1"]}
