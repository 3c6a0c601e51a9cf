package router_test

import (
	"strings"
	"testing"

	"vtpe/internal/router"
	"vtpe/server"
)

const (
	red      = "/network-instances/network-instance[name=red]"
	blue     = "/network-instances/network-instance[name=blue]"
	speaker  = "/network-instances/network-instance[name=default]/protocols/protocol[identifier=BGP][name=main]/bgp"
	neighbor = speaker + "/neighbors/neighbor[neighbor-address=127.0.180.2]"
	vpnv4    = neighbor + "/afi-safis/afi-safi[afi-safi-name=L3VPN_IPV4_UNICAST]/state"
	received = speaker + "/rib/vpn-routes/route[neighbor=127.0.180.2][prefix=172.16.2.0/24]" +
		"[route-distinguisher=65000:2]/state"
)

func entry(vrf, prefix string) string {
	if strings.Contains(prefix, ":") {
		return vrf + "/afts/ipv6-unicast/ipv6-entry[prefix=" + prefix + "]/state"
	}
	return vrf + "/afts/ipv4-unicast/ipv4-entry[prefix=" + prefix + "]/state"
}

// nextHop follows a group to the path of its only next hop.
func (p *pe) nextHop(vrf, id string) string {
	group := vrf + "/afts/next-hop-groups/next-hop-group[id=" + id + "]"
	p.await(group, "state/id", id)
	index := p.awaitKey(group + "/next-hops/next-hop[index=")
	p.await(group+"/next-hops/next-hop[index="+index+"]/state", "index", index, "weight", "1")
	return vrf + "/afts/next-hops/next-hop[index=" + index + "]"
}

func (p *pe) via(vrf, prefix string) string {
	return p.nextHop(vrf, p.await(entry(vrf, prefix), "prefix", prefix, "next-hop-group", "*"))
}

func (p *pe) awaitBackup(vrf, prefix string) (id string) {
	p.until(func() bool {
		id = p.leaf(vrf + "/afts/next-hop-groups/next-hop-group[id=" + p.leaf(entry(vrf,
			prefix)+"/next-hop-group") + "]/state/backup-next-hop-group")
		return id != ""
	}, func() string { return prefix + " has no backup" })
	return id
}

func TestANeighborInheritsFromItsGroup(t *testing.T) {
	one, _ := startPair(t)
	one.await(neighbor, "state/session-state", "ESTABLISHED", "state/peer-as", "65000",
		"timers/state/negotiated-hold-time", "60", "timers/state/keepalive-interval", "30",
		"transport/state/passive-mode", "false")
	one.await(vpnv4, "active", "true", "prefixes/received", "2", "prefixes/sent", "2", "prefix-limit-exceeded", "false")
	one.await(neighbor+"/afi-safis/afi-safi[afi-safi-name=ENCAP_IPV4]/state", "enabled", "false", "active", "")
	one.await(red+"/protocols/protocol[identifier=BGP][name=customers]/bgp"+
		"/neighbors/neighbor[neighbor-address=10.1.0.2]",
		"state/session-state", "IDLE")

	group := speaker + "/peer-groups/peer-group[peer-group-name=core]"
	one.await(group, "state/auth-password", "(hidden)")
	must(0, one.set(group+"/afi-safis/afi-safi[afi-safi-name=L3VPN_IPV4_UNICAST]"+
		"/l3vpn-ipv4-unicast/prefix-limit/config/max-prefixes", "1"))
	one.await(neighbor, "state/session-state", "IDLE", "state/messages/sent/last-notification-error-code", "CEASE",
		"state/messages/sent/last-notification-error-subcode", "MAX_NUM_PREFIXES_REACHED")
	one.await(vpnv4, "prefix-limit-exceeded", "true")
	must(0, one.set(group+"/afi-safis",
		`{"afi-safi": [{"afi-safi-name": "L3VPN_IPV6_UNICAST", "config": {"enabled": true}}]}`))
	one.await(vpnv4, "active", "")
}

func TestRoutesShowInStateAndFollowEdits(t *testing.T) {
	one, two := startPair(t)
	label := two.await(red, "state/vpn-label", "300002") // past blue's, and the transport label
	one.await(received, "next-hop", "192.0.2.2", "label", label, "route-targets", "[65000:1]", "valid-route", "true",
		"best", "true", "neighbor", "127.0.180.2")
	one.await(one.via(red, "172.16.2.0/24")+"/state", "ip-address", "192.0.2.2", "route-distinguisher", "65000:2",
		"pushed-mpls-label-stack", "["+label+"]", "tunnel-address-prefix", "198.51.2.0/24")
	one.await(entry(red, "2001:db8:2::/64"), "origin-protocol", "BGP")
	one.await(entry(red, "10.1.0.0/24"), "origin-protocol", "DIRECTLY_CONNECTED")
	one.await(entry(blue, "172.16.1.0/24"), "origin-protocol", "STATIC", "origin-network-instance", "red")
	one.await(one.via(blue, "172.16.1.0/24"), "state/ip-address", "10.1.0.2", "interface-ref/state/interface", "red")
	one.await(one.via(blue, "10.1.0.0/24"), "state/network-instance", "red")

	old := one.via(red, "172.16.2.0/24")
	must(0, one.set(neighbor+"/apply-policy/config",
		`{"import-policy": ["no-private-gold"], "default-import-policy": "ACCEPT_ROUTE"}`))
	one.await(received, "valid-route", "false", "best", "false")
	one.await(vpnv4, "prefixes/received", "1", "prefixes/received-pre-policy", "2")
	one.await(entry(red, "172.16.2.0/24"), "prefix", "")
	must(0, one.set("/routing-policy/defined-sets/bgp-defined-sets/community-sets"+
		"/community-set[community-set-name=gold]/config/community-member", `["65000:2"]`))
	one.await(received, "valid-route", "true")

	must(0, two.set(red+"/encapsulation/config/label-allocation-mode", `"PER_PREFIX"`))
	one.await(old, "state/index", "")
	two.await("/transport/state", "labels-in-use", "5")
	must(0, two.set(red+"/protocols/protocol[identifier=STATIC][name=STATIC]/static-routes",
		`{"static": [{"prefix": "172.16.1.0/24",
		  "next-hops": {"next-hop": [{"index": "0", "config": {"next-hop": "DROP"}}]}}]}`))
	one.await(received, "label", "")
	one.await(strings.Replace(received, "172.16.2.0", "172.16.1.0", 1), "best", "true")
	one.await(neighbor, "state/established-transitions", "1")
	one.await(one.nextHop(blue, one.awaitBackup(blue, "172.16.1.0/24")), "state/ip-address", "192.0.2.2")

	if err := two.set("/transport/config/local-label", label); err == nil ||
		!strings.Contains(err.Error(), "/transport/config/local-label: label 300002 is in use") {
		t.Errorf("a transport label that a VRF has: %v", err)
	}
}

func TestRoutingMistakesAreNamedByPath(t *testing.T) {
	good := config(1, 2, map[int]int{1: 179, 2: 179})
	must(server.Load([]byte(good), router.Check))
	for _, c := range [][3]string{
		{"peer-group: core,", "peer-group: edge,", `/config/peer-group: this instance has no peer group "edge"`},
		{"{peer-as: 65000, ", "{", "=127.0.180.2]/config/peer-as: missing"},
		{"as: 65000, router-id", "router-id", "/global/config/as: missing"},
		{"peer-as: 65101", "peer-as: 65000", "must be in another AS"},
		{"afi-safi-name: IPV4_UNICAST", "afi-safi-name: VT_IPV4", "is for the global instance"},
		{"afi-safi-name: RT_CONSTRAINT", "afi-safi-name: IPV6_UNICAST", "unicast is for VRFs"},
		{"RT_CONSTRAINT, ", "RT_CONSTRAINT, apply-policy: {config: {import-policy: [mark]}}, ",
			"=core]/afi-safis/afi-safi[afi-safi-name=RT_CONSTRAINT]/apply-policy: policies apply only"},
		{`neighbor-address: "10.1.0.2"`, `neighbor-address: "10.1.0.1"`, "is this VRF's own address"},
		{`neighbor-address: "10.1.0.2"`, `neighbor-address: "fe80::2"`, "link-local"},
		{`"65000:7"`, `"4200000000:70000"`, "/config/site-of-origin: "},
		{"ttl-security:", "ebgp-multihop: {config: {enabled: true}}\n                    ttl-security:",
			"both set the TTL"},
		{"for this test", strings.Repeat("é", 41), "at most 80 bytes"},
		{"export-policy: [mark]", "export-policy: [mrak]",
			`/apply-policy/config/export-policy: there is no policy definition "mrak"`},
		{"9-statics", "010-statics", "has the same number"},
		{"9-statics", "statics", `that begins each name: call this one "10-statics"`},
		{"9-statics", "1000000000-statics", "of up to nine digits"},
		{"12..24", "8..24", "within 12..32"},
		{"mode: IPV4", "mode: IPV6", "does not fit the set's mode"},
		{`community-member: ["65000:1"]`, `community-member: ["65000:.*"]`, "only REMOVE takes regular expressions"},
		{"{options: ADD}", "{method: REFERENCE}", "set-community/config/options: missing"},
		{"community-set-refs: [gold]", "community-set-refs: [lead]", `no community set "lead"`},
		{`"^$"`, `"(^$"`, "as-path-set-member: AS path"},
		{"{prefix-set: private}", "{prefix-set: private, match-set-options: ALL}", "want ANY or INVERT"},
		{"{community-set: gold}", "{match-set-options: INVERT}", "but no set"},
		{"\ntransport:", "\nsystem: {code-points: {config: {tunnel-prefix-attribute: 16}}}\ntransport:",
			"tunnel-prefix-attribute: attribute 16 has another meaning"},
		{"\ntransport:", "\nsystem: {code-points: {config: {tunnel-prefix-subtype: 2}}}\ntransport:",
			"tunnel-prefix-subtype: sub-type 2"},
		{"\ntransport:", "\nsystem: {code-points: {config: {vt-safi: 132}}}\ntransport:", "vt-safi 132 belongs to"},
	} {
		if _, err := server.Load([]byte(strings.Replace(good, c[0], c[1], 1)), router.Check); err == nil ||
			!strings.Contains(err.Error(), c[2]) {
			t.Errorf("with %s: got %v, want %q", c[1], err, c[2])
		}
	}
}
