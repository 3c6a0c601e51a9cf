package tests

import (
	"fmt"
	"strings"
)

// filter adds one for all frames. The clsact qdisc may come and go meanwhile, and the filter with it.
func filter(dev, side string, priority int, verdict string) func(*untidy) func() {
	where := fmt.Sprintf("dev %s %s pref %d", dev, side, priority)
	return onPE(
		fmt.Sprintf("tc qdisc add dev %s clsact || true\ntc filter add %s u32 match u32 0 0 %s", dev, where, verdict),
		fmt.Sprintf(`if [ "$(tc filter show %[1]s)" ]; then tc filter delete %[1]s; fi`, where),
	)
}

// noClsact deletes that qdisc with its filters, even if no daemon has made it yet.
func noClsact(dev string) func(*untidy) func() {
	return onPE(fmt.Sprintf("tc qdisc add dev %[1]s clsact || true; tc qdisc delete dev %[1]s clsact", dev), "")
}

func trafficControl() (all []setting) {
	const accept, mirror = "flowid 1:1", "action mirred egress mirror dev monitor"
	links := []struct {
		dev, root string
		cuts      func(*untidy, path) bool
	}{
		{"red", "tbf rate 10gbit burst 1m limit 10m", func(u *untidy, p path) bool { return p.has(u.pe) }},
		{"core", "htb direct_qlen 10000", func(u *untidy, p path) bool { return p.has(u.far) }},
		{"border", "pfifo limit 10000", func(u *untidy, p path) bool { return p.has(u.neighbor) }},
	}
	for _, l := range links {
		tc := func(script string) string { return strings.ReplaceAll(script, "DEV", "dev "+l.dev) }
		// With an ingress qdisc, tc puts a filter for egress at ingress.
		hasClsact := func(r *round) bool { return !r.has("ingress qdisc on " + l.dev) }
		all = append(all,
			setting{name: "mirror ahead on " + l.dev, apply: filter(l.dev, "ingress", 10, mirror+" continue")},
			setting{name: "mirror of egress on " + l.dev, needs: hasClsact,
				apply: filter(l.dev, "egress", 11, mirror)},
			setting{name: "accept at egress on " + l.dev, needs: hasClsact,
				apply: filter(l.dev, "egress", 20, accept)},
			setting{name: "accept behind on " + l.dev, apply: filter(l.dev, "ingress", 49152, accept)},
			setting{name: "root qdisc on " + l.dev, jolts: true,
				apply: onPE(tc("tc qdisc add DEV root "+l.root), tc("tc qdisc delete DEV root"))},
			setting{name: "clsact deleted on " + l.dev, jolts: true, needs: hasClsact,
				apply: noClsact(l.dev)},
			setting{name: "ingress qdisc on " + l.dev, early: true, apply: onPE(
				tc("tc qdisc add DEV clsact || true; tc qdisc delete DEV parent ffff:fff1; tc qdisc add DEV ingress"),
				tc("tc qdisc delete DEV parent ffff:fff1"))},
			setting{name: "accept ahead on " + l.dev, problem: "tc-filter", cuts: l.cuts,
				apply: filter(l.dev, "ingress", 1, accept)},
			setting{name: "mirror that ends classification on " + l.dev, problem: "tc-filter", cuts: l.cuts,
				apply: filter(l.dev, "ingress", 2, mirror+" pass")},
		)
	}
	for _, dev := range []string{"vtpe0", "vtpe1"} {
		all = append(all, setting{name: "clsact deleted on " + dev, jolts: true, internal: true, apply: noClsact(dev)})
	}
	return all
}
