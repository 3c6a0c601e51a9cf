package tests

import (
	"fmt"
	"strings"
)

// forOperator is what the operator of any firewall lets in: the PE's own gNMI, BGP, and neighbor discovery.
const forOperator = `iif lo accept; tcp dport 179 accept; tcp sport 179 accept
	icmpv6 type { nd-neighbor-solicit, nd-neighbor-advert } accept`

// A reverse-path filter finds a customer's route only by the datapath's mark. The manual says not to
// overwrite that on a host which has one.
func withReversePathFilter(r *round) bool    { return r.filtersReversePath }
func withoutReversePathFilter(r *round) bool { return !r.filtersReversePath }

func firewalls() []setting {
	return []setting{
		{name: "ufw", apply: enableUFW},
		{name: "conntrack", apply: table("inet track", `
			chain in { type filter hook input priority 0; ct state established,related accept; }`)},
		{name: "stateful firewall", apply: table("inet strict", `
			chain in { type filter hook input priority 0; policy drop
				ct state established,related accept; ct state invalid drop; `+forOperator+`; }
			chain through { type filter hook forward priority 0; policy drop; ct state established,related accept; }
			chain out { type filter hook output priority 0; policy drop
				oif lo accept; ct state established accept; `+forOperator+`; }`)},
		{name: "firewalld", needs: withReversePathFilter, apply: table("inet firewalld", `
			chain pre { type filter hook prerouting priority 10
				icmpv6 type { nd-router-advert, nd-neighbor-solicit } accept
				meta nfproto ipv6 fib saddr . mark . iif oif missing drop; }
			chain in { type filter hook input priority 10
				ct state established,related accept; ct status dnat accept; `+forOperator+`
				ct state invalid drop; meta l4proto { icmp, ipv6-icmp } accept; reject with icmpx admin-prohibited; }
			chain through { type filter hook forward priority 10
				ct state established,related accept; ct status dnat accept; ct state invalid drop
				reject with icmpx admin-prohibited; }`)},
		{name: "Docker", apply: together(
			added("link add docker0 up type bridge", "address add 172.17.0.1/16 dev docker0"),
			table("ip docker", `
				chain pre { type nat hook prerouting priority -100
					fib daddr type local meta l4proto { tcp, udp } th dport 9 dnat to $gateway4; }
				chain post { type nat hook postrouting priority 100
					ip saddr 172.17.0.0/16 oifname != docker0 masquerade; }
				chain through { type filter hook forward priority 0; policy drop
					ct state established,related accept; ct status dnat accept; iifname docker0 accept; }`),
			sysctl("ipv4.ip_forward", "1"),
		)},
		{name: "masquerade", apply: table("inet masq", `
			chain post { type nat hook postrouting priority 100
				oifname mgmt masquerade; ip saddr 198.18.0.0/15 masquerade; meta l4proto udp masquerade; }`)},
		{name: "DNAT to another host", apply: table("inet forwarded", `
			chain pre { type nat hook prerouting priority -100
				udp dport 9 dnat ip to $gateway4; udp dport 9 dnat ip6 to $gateway6; }`)},
		{name: "DNAT to a local proxy", apply: table("inet proxy", `
			chain pre { type nat hook prerouting priority -101
				iif != lo tcp dport 1-178 redirect to 9; iif != lo tcp dport 10000-30000 redirect to 9
				udp dport 9 redirect to 9; }`)},
		{name: "marks in prerouting", needs: withoutReversePathFilter, apply: together(
			added("-4 rule add fwmark 7 lookup 107 pref 500", "-6 rule add fwmark 7 lookup 107 pref 500"),
			added(toCustomers(107)...),
			table("inet marks", `chain pre { type filter hook prerouting priority -150; meta mark set 7; }`),
		)},
		// The manual says to leave ICMPv6 alone here.
		{name: "marks in output", apply: table("inet reroute", `
			chain out { type route hook output priority -150; meta l4proto { tcp, udp } meta mark set 8; }`)},
		{name: "connmark", needs: withoutReversePathFilter, apply: table("inet connmark", `
			chain pre { type filter hook prerouting priority -150; meta mark set ct mark; }
			chain out { type route hook output priority -149; meta mark set ct mark; }
			chain post { type filter hook postrouting priority -150; ct mark set meta mark; }`)},
		{name: "marks at ingress", needs: withoutReversePathFilter, apply: table("netdev arriving", `
			chain in { type filter hook ingress devices = { red, blue, core, border } priority 0; meta mark set 9; }`)},
		{name: "marks at egress", apply: table("netdev leaving", `
			chain out { type filter hook egress devices = { red, blue, core, border } priority 0; meta mark set 9; }`)},
	}
}

// toCustomers has a table of the host send the customers' prefixes to the management link.
func toCustomers(table int) []string {
	return []string{
		fmt.Sprintf("route add 198.18.0.0/15 via $gateway4 table %d", table),
		fmt.Sprintf("route add 2001:db8::/40 via $gateway6 table %d", table),
	}
}

func policyRouting() []setting {
	var wireGuard, tailscale []string
	for _, f := range []string{"-4", "-6"} {
		wireGuard = append(wireGuard,
			f+" rule add not fwmark 51820 table 51820", f+" rule add table main suppress_prefixlength 0")
		tailscale = append(tailscale,
			f+" rule add pref 5210 fwmark 0x80000/0xff0000 lookup main",
			f+" rule add pref 5230 fwmark 0x80000/0xff0000 lookup default",
			f+" rule add pref 5250 fwmark 0x80000/0xff0000 unreachable",
			f+" rule add pref 5270 lookup 52")
	}
	return []setting{
		{name: "wg-quick", apply: together(
			added(wireGuard...),
			added("-4 route add default dev mgmt table 51820", "-6 route add default via $gateway6 table 51820"),
			sysctl("ipv4.conf.all.src_valid_mark", "1"),
			table("inet wg-quick", `
				chain pre { type filter hook prerouting priority -150; meta l4proto udp meta mark set ct mark; }
				chain post { type filter hook postrouting priority -150
					meta l4proto udp meta mark 51820 ct mark set meta mark; }`),
		)},
		{name: "Tailscale", apply: together(added(tailscale...), added(toCustomers(52)...), table("inet tailscale", `
			chain in { type filter hook input priority 0; ip saddr 100.64.0.0/10 drop; }
			chain through { type filter hook forward priority 0; meta mark set meta mark & 0xff00ffff | 0x40000; }
			chain post { type nat hook postrouting priority 100; meta mark & 0xff0000 == 0x40000 masquerade; }`),
		)},
		{name: "rule without a priority to main", apply: added("-4 rule add lookup main", "-6 rule add lookup main")},
		{name: "rule without a priority for the customers' prefixes", apply: together(
			added(toCustomers(101)...),
			added("-4 rule add to 198.18.0.0/15 lookup 101", "-6 rule add to 2001:db8::/40 lookup 101"),
		)},
		{name: "rule that prohibits the customers' prefixes", jolts: true, apply: added(
			"-4 rule add from 198.18.0.0/15 prohibit pref 100", "-6 rule add from 2001:db8::/40 prohibit pref 100",
		)},
		{name: "the customers' prefixes in main", apply: added(toCustomers(254)...)},
		{name: "foreign rules removed, as by networkd", jolts: true,
			apply: onPE("ip -4 rule flush protocol 244; ip -6 rule flush protocol 244", "")},
	}
}

func sysctls() (all []setting) {
	add := func(jolts bool, assignments ...string) {
		for _, a := range assignments {
			name, value, _ := strings.Cut(a, "=")
			s := setting{name: a, apply: sysctl(name, value), jolts: jolts, internal: strings.Contains(name, "vtpe")}
			if strings.HasSuffix(name, "rp_filter") {
				s.needs = withReversePathFilter
			}
			all = append(all, s)
		}
	}
	add(false,
		"ipv4.ip_forward=1", "ipv4.ip_no_pmtu_disc=1", "ipv4.ip_forward_use_pmtu=1", "ipv4.ip_nonlocal_bind=1",
		"ipv4.conf.all.rp_filter=1", "ipv4.conf.all.rp_filter=2", "ipv4.conf.default.rp_filter=1",
		"ipv4.conf.red.rp_filter=1", "ipv4.conf.vtpe0.rp_filter=1", "ipv4.conf.vtpe1.rp_filter=1",
		"ipv4.conf.all.arp_ignore=1", "ipv4.conf.all.arp_ignore=2",
		"ipv4.conf.all.arp_announce=2", "ipv4.conf.all.arp_accept=1", "ipv4.conf.all.proxy_arp=1",
		"ipv4.conf.red.arp_ignore=0", "ipv4.conf.red.arp_announce=0", "ipv4.conf.red.src_valid_mark=0",
		"ipv4.conf.red.accept_local=0", "ipv4.conf.vtpe0.accept_local=0", "ipv4.conf.all.route_localnet=1",
		"ipv4.fwmark_reflect=0", "ipv6.fwmark_reflect=0", "ipv4.tcp_fwmark_accept=1", "ipv4.ip_early_demux=0",
		"ipv4.icmp_errors_use_inbound_ifaddr=0", "ipv4.icmp_echo_ignore_all=1", "ipv6.icmp.echo_ignore_all=1",
		"ipv4.icmp_ratemask=65535", "ipv4.icmp_ratelimit=60000", "ipv6.icmp.ratelimit=60000",
		"ipv4.conf.default.forwarding=0", "ipv6.conf.default.forwarding=0", "ipv6.conf.default.disable_ipv6=1",
	)
	add(true,
		"ipv6.conf.all.forwarding=0", "ipv4.conf.red.forwarding=0", "ipv6.conf.red.disable_ipv6=1",
		"ipv4.conf.vtpe0.forwarding=0", "ipv4.conf.vtpe1.forwarding=0",
		"ipv6.conf.vtpe0.forwarding=0", "ipv6.conf.vtpe1.forwarding=0",
		"ipv6.conf.vtpe0.disable_ipv6=1", "ipv6.conf.vtpe1.disable_ipv6=0",
	)
	return append(all,
		setting{name: "ip_forward set and reset", jolts: true,
			apply: together(sysctl("ipv4.ip_forward", "1"), sysctl("ipv4.ip_forward", "0"))},
		setting{name: "ipv4.conf.all.arp_filter=1", problem: "sysctl", slowly: true,
			cuts: func(u *untidy, p path) bool { return p.has(u.pe) },
			// The kernel announces no change of it. One of rp_filter spares the wait for the daemon's next look.
			apply: together(sysctl("ipv4.conf.lo.rp_filter", "1"), sysctl("ipv4.conf.all.arp_filter", "1"),
				sysctl("ipv4.conf.lo.rp_filter", "2"))},
	)
}

// policies has IPsec's in both directions between two addresses. The rest is a selector's, and then the policy's.
func policies(near, far, selector, rest string) func(*untidy) func() {
	out := fmt.Sprintf("src %s dst %s %s dir out", near, far, selector)
	in := fmt.Sprintf("src %s dst %s %s dir in", far, near, selector)
	return onPE(
		fmt.Sprintf("ip xfrm policy add %[1]s %[3]s\nip xfrm policy add %[2]s %[3]s", out, in, rest),
		fmt.Sprintf("ip xfrm policy delete %s\nip xfrm policy delete %s", out, in),
	)
}

func ipsec() []setting {
	const esp = "tmpl proto esp mode transport level required"
	inIP := func(r *round) bool { return r.encapsulation != "MPLS" }
	tunnels := func(u *untidy, p path) bool { return p.has(u.far) }
	return []setting{
		{name: "IPsec to another host", apply: policies("10.0.0.2", "10.0.0.1", "", esp)},
		{name: "IPsec for another protocol", apply: policies("$pe", "$far", "proto udp dport 1701", esp)},
		{name: "IPsec for the customers' prefixes", apply: policies("198.18.1.2", "198.18.2.0/23", "", esp)},
		{name: "IPsec for an xfrm interface", apply: policies("$pe", "$far", "if_id 7", esp)},
		{name: "IPsec for the tunnels", problem: "ipsec-policy", cuts: tunnels, needs: inIP,
			apply: policies("$pe", "$far", "$tunnels", esp)},
		{name: "IPsec for the tunnels of a prefix", problem: "ipsec-policy", cuts: tunnels, needs: inIP,
			apply: policies("$pe/24", "$far/24", "$tunnels", esp)},
	}
}
