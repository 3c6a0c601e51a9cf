package tests

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"github.com/vishvananda/netlink"

	"vtpe/internal/lab"
)

// An end is an interface of a host.
type end struct {
	*lab.Host
	dev string
}

// places are the interfaces whose offloads touch the PE's traffic, by name.
var places = map[string]func(*untidy) []end{
	"core":   func(u *untidy) []end { return []end{{u.pe.Host, lab.CoreInterface}} },
	"router": func(u *untidy) []end { return []end{{u.lab.Core(), u.pe.Name}} },
	"ports":  func(u *untidy) []end { return []end{{u.pe.Host, "red"}, {u.pe.Host, "blue"}} },
	"sites": func(u *untidy) []end {
		return []end{{u.pe.vrfs[0].site.Host, lab.SiteInterface}, {u.pe.vrfs[1].site.Host, lab.SiteInterface}}
	},
	"border":   func(u *untidy) []end { return []end{{u.pe.Host, lab.BorderInterface}} },
	"neighbor": func(u *untidy) []end { return []end{{u.neighbor.Host, lab.BorderInterface}} },
	"vtpe0":    func(u *untidy) []end { return []end{{u.pe.Host, "vtpe0"}} },
	"vtpe1":    func(u *untidy) []end { return []end{{u.pe.Host, "vtpe1"}} },
}

// peers has the other end of each link.
var peers = map[string]string{
	"core": "router", "ports": "sites", "border": "neighbor", "vtpe1": "vtpe0",
	"router": "core", "sites": "ports", "neighbor": "border", "vtpe0": "vtpe1",
}

// ethtool takes features with their states, to apply and to undo.
func ethtool(place, apply, undo string) func(*untidy) func() {
	set := func(u *untidy, features string) {
		for _, e := range places[place](u) {
			out, err := e.Run("ethtool", append([]string{"-K", e.dev}, strings.Fields(features)...)...)
			// The kernel notes such a request, and acts on it when the features that it depends on are on.
			if !strings.Contains(out, "Could not change any device features") {
				u.must(err)
			}
		}
	}
	return func(u *untidy) func() {
		set(u, apply)
		return func() { set(u, undo) }
	}
}

// gro has a link receive as a NIC does: packets of the wire's size, which it then merges.
func gro(place string) func(*untidy) func() {
	coalesce := func(u *untidy) func() {
		for _, e := range places[place](u) {
			u.must(e.Coalesce(e.dev))
		}
		return func() {}
	}
	return together(coalesce, ethtool(place, "gro on", "gro off"),
		ethtool(peers[place], "tso off tx-udp-segmentation off", "tso on tx-udp-segmentation on"))
}

// bufferSize sets the longest buffer that the interfaces segment, or make by GRO, in both families.
func bufferSize(place string, size int) func(*untidy) func() {
	set := func(u *untidy, size int) {
		for _, e := range places[place](u) {
			link, err := e.Netlink.LinkByName(e.dev)
			u.must(err)
			for _, limit := range []func(netlink.Link, int) error{
				e.Netlink.LinkSetGSOMaxSize, e.Netlink.LinkSetGSOIPv4MaxSize,
				e.Netlink.LinkSetGROMaxSize, e.Netlink.LinkSetGROIPv4MaxSize,
			} {
				u.must(limit(link, size))
			}
		}
	}
	return func(u *untidy) func() {
		set(u, size)
		return func() { set(u, 1<<16) }
	}
}

const bigTCP = 185000

// offloads has a setting for each place and each feature that ethtool offers to change on a new veth.
func (u *untidy) offloads() (all []setting) {
	u.Helper()
	var listing []map[string]json.RawMessage
	u.must(json.Unmarshal([]byte(u.shell(u.pe.Host, "ethtool --json -k monitor")), &listing))
	delete(listing[0], "ifname")
	state := map[bool]string{true: " on", false: " off"}
	for _, place := range slices.Sorted(maps.Keys(places)) {
		internal := strings.HasPrefix(place, "vtpe")
		add := func(name string, often bool, apply func(*untidy) func()) {
			all = append(all, setting{
				name: name + " at " + place, apply: apply, jolts: true, often: often, internal: internal,
			})
		}
		for _, name := range slices.Sorted(maps.Keys(listing[0])) {
			var feature struct {
				Active bool
				Fixed  *bool // absent from the heading of a group
			}
			u.must(json.Unmarshal(listing[0][name], &feature))
			if feature.Fixed != nil && !*feature.Fixed {
				flipped := name + state[!feature.Active]
				apply := ethtool(place, flipped, name+state[feature.Active])
				if name == "rx-gro-list" && !internal {
					// It takes checksums for finished, as they are on a wire but not between veths.
					apply = together(ethtool(peers[place], "tx off", "tx on"), apply)
				}
				add(flipped, false, apply)
			}
		}
		add("BIG TCP", place == "sites", bufferSize(place, bigTCP))
		add("short buffers", false, bufferSize(place, 8192))
		add("GRO", slices.Contains([]string{"core", "ports", "border"}, place), gro(place))
		if place == "vtpe0" { // where the daemon has turned them off
			add("checksums and segmentation", false, ethtool(place, "tx on sg on tso on", "tx off sg off"))
		}
	}
	return all
}
