package main

import (
	"bytes"
	"cmp"
	"fmt"
	"go/format"
	"strings"

	"vtpe/server/internal/schema"
)

// listNames has the lists whose own name is taken or says too little, by the end of their path.
var listNames = map[string]string{
	"/collector/routers/router":              "BMPRouter",
	"/router/labels/label":                   "BMPLabel",
	"/ipv4/addresses/address":                "IPv4Address",
	"/ipv6/addresses/address":                "IPv6Address",
	"/lldp/interfaces/interface":             "LLDPInterface",
	"/interface/neighbors/neighbor":          "LLDPNeighbor",
	"/neighbor/capabilities/capability":      "LLDPCapability",
	"/neighbor/mgmt-addresses/mgmt-address":  "LLDPAddress",
	"/network-instances/network-instance":    "Instance",
	"/network-instance/interfaces/interface": "InstanceInterface",
	"/next-hop-group/next-hops/next-hop":     "GroupMember",
	"/neighbor/afi-safis/afi-safi":           "Family",
	"/peer-group/afi-safis/afi-safi":         "PeerGroupFamily",
	"/rib/vpn-routes/route":                  "VPNRoute",
	"/static/next-hops/next-hop":             "StaticNextHop",
	"/prefix-set/prefixes/prefix":            "PrefixSetEntry",
	"/steering/policies/policy":              "SteeringPolicy",
	"/peer/paths/path":                       "CorePath",
}

// initialisms are the words that Go does not write with one capital.
var initialisms = strings.Fields(`AFI AFTs AS BGP BMP EBGP IBGP ID IP IPv4 IPv6 L3VPN LLDP LSP MPLS MTU
	PE PM PPM RD SAFI TPID TTL VLAN VPN VRF VRFs VT`)

// constants returns the source of package model.
func constants(owners []*schema.Node) ([]byte, error) {
	source := bytes.NewBufferString("// Code generated from the modules in yang/ by go generate. DO NOT EDIT.\n\n")
	source.WriteString("package model\n")
	named := map[string]*schema.Node{}
	for _, owner := range owners {
		fmt.Fprintf(source, "\n// %s\nconst (\n", owner.Description)
		for _, n := range withLeaves(owner) {
			name, path := constant(n)
			if other := named[name]; other != nil {
				return nil, fmt.Errorf("%s and %s are both %s; name their lists in listNames", other.Path, n.Path, name)
			}
			named[name] = n
			fmt.Fprintf(source, "%s = %q\n", name, path)
			if n == owner {
				source.WriteString("\n")
			}
		}
		source.WriteString(")\n")
	}
	return format.Source(source.Bytes())
}

// withLeaves returns n and the nodes below it that are, or lead to, leaves of the same owner.
func withLeaves(n *schema.Node) []*schema.Node {
	nodes := []*schema.Node{n}
	for _, child := range n.Children {
		if child.Owner == n.Owner {
			nodes = append(nodes, withLeaves(child)...)
		}
	}
	if len(nodes) == 1 && !n.IsLeaf() {
		return nil
	}
	return nodes
}

// constant names a node by the rules in package model's doc.go.
func constant(n *schema.Node) (name, path string) {
	name = ownerName(n.Owner)
	if n == n.Owner {
		return name, n.Path
	}
	path = n.PathFrom(n.Owner)
	if n.IsKey() {
		name += "Key"
	}
	return name + camelCase(strings.ReplaceAll("/"+path, "/state/", "/")), path
}

func ownerName(owner *schema.Node) (name string) {
	for end, given := range listNames {
		if strings.HasSuffix(owner.Path, end) {
			name = given
		}
	}
	return cmp.Or(name, camelCase(owner.Name))
}

func camelCase(path string) (name string) {
	for word := range strings.FieldsFuncSeq(path, func(r rune) bool { return r == '/' || r == '-' }) {
		word = strings.ToUpper(word[:1]) + strings.ToLower(word[1:])
		for _, initialism := range initialisms {
			if strings.EqualFold(word, initialism) {
				word = initialism
			}
		}
		name += word
	}
	return name
}
