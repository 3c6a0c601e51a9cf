# A PE with two customers on the VLANs of one trunk. See docs/hosts.md.
#
# The host provides eth1 (to the core) with the address 203.0.113.11, and bond0.

transport:
  config:
    core-interfaces: [eth1]

interfaces:
  interface:
    - name: bond0
      config: {mtu: 1518} # leaves IP 1,500 bytes behind two tags
      subinterfaces:
        subinterface:
          - index: 0
            config: {enabled: false} # keeps untagged frames from the host
          - index: 100
            vlan:
              match:
                single-tagged: {config: {vlan-id: 100}}
            ipv4: &ipv4 {addresses: {address: [{ip: 198.18.1.1, config: {prefix-length: 24}}]}}
            ipv6: &ipv6 {addresses: {address: [{ip: "2001:db8:1::1", config: {prefix-length: 64}}]}}
          - index: 2007
            vlan:
              match:
                double-tagged: {config: {outer-vlan-id: 200, inner-vlan-id: 7}}
            ipv4: *ipv4 # the same addresses: each VRF has its own table
            ipv6: *ipv6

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
                config: {as: 65000, router-id: 203.0.113.11}
              neighbors:
                neighbor:
                  - neighbor-address: 203.0.113.10
                    config: {peer-as: 65000}
                    afi-safis:
                      afi-safi:
                        - {afi-safi-name: L3VPN_IPV4_UNICAST, config: &on {enabled: true}}
                        - {afi-safi-name: L3VPN_IPV6_UNICAST, config: *on}
                        - {afi-safi-name: VT_IPV4, config: *on}

    - name: bakery
      config: {type: L3VRF, route-distinguisher: "203.0.113.11:1"}
      interfaces:
        interface:
          - {id: bond0.100, config: {interface: bond0, subinterface: 100}}
      inter-instance-policies:
        import-export-policy:
          config: {import-route-target: ["65000:1"], export-route-target: ["65000:1"]}
      protocols:
        protocol:
          - identifier: STATIC
            name: STATIC
            static-routes:
              static:
                - prefix: 198.18.40.0/24 # behind the customer's router
                  next-hops:
                    next-hop:
                      - index: ce
                        config: {next-hop: 198.18.1.2}
                        interface-ref: {config: {interface: bond0, subinterface: 100}}

    - name: clinic
      config: {type: L3VRF, route-distinguisher: "203.0.113.11:2"}
      interfaces:
        interface:
          - {id: bond0.2007, config: {interface: bond0, subinterface: 2007}}
      inter-instance-policies:
        import-export-policy:
          config: {import-route-target: ["65000:2"], export-route-target: ["65000:2"]}
