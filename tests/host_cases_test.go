package tests

import (
	"fmt"
	"net/netip"
	"slices"

	"vtpe/internal/lab"
)

// playCases plays the combinations that chance might miss, and proves that each is what it claims to be.
// It leaves the core narrower than it was.
func (u *untidy) playCases(settings []setting) {
	with := func(encapsulation string, check func(), names ...string) {
		u.Logf("%s over %s with %q", encapsulation, u.core, names)
		u.encapsulation = encapsulation
		u.configure(u.far)
		u.configure(u.pe)
		for _, name := range names {
			undo := settings[slices.IndexFunc(settings, func(s setting) bool { return s.name == name })].apply(u)
			defer undo()
		}
		u.underTraffic(func() {})
		u.awaitService()
		check()
	}
	with("UDP", u.demandMerging, "GRO at core", "GRO at ports", "GRO at border",
		"rx-gro-list on at core", "rx-gro-list on at ports", "rx-gro-list on at border")
	with("UDP", u.demandMerging, "GRO at core", "GRO at ports", "GRO at border",
		"rx-udp-gro-forwarding on at core", "rx-udp-gro-forwarding on at ports", "rx-udp-gro-forwarding on at border")
	with("UDP", u.demandNoRedirection)
	with("GRE", u.demandBigTCP, "BIG TCP at sites", "BIG TCP at ports")
	with("GRE", u.demandDiscovery, "stateful firewall")
}

// demandMerging wants delivery, and GRO to have made longer frames than any that were sent to the PE.
func (u *untidy) demandMerging() {
	merging := []string{"ports", "border"}
	if u.core == lab.IPv6 {
		merging = append(merging, "core") // GRO merges no UDP without a checksum
	}
	captures := map[string]*lab.Capture{}
	for _, place := range merging {
		for _, name := range []string{place, peers[place]} {
			e := places[name](u)[0]
			capture, err := e.Capture(e.dev)
			u.must(err)
			defer capture.Close()
			captures[name] = capture
		}
	}
	longest := map[string]int{}
	u.must(lab.Until(u.patiently(), func() (err error) {
		u.demandDelivery()
		for name, capture := range captures {
			u.must(capture.Read(func(f lab.Frame, leaving bool) {
				if leaving != slices.Contains(merging, name) {
					longest[name] = max(longest[name], len(f.Bytes))
				}
			}))
		}
		for _, place := range merging {
			if longest[place] <= longest[peers[place]] {
				err = fmt.Errorf("GRO has merged nothing at %s: the longest frames are %v", place, longest)
			}
		}
		return err
	}))
}

// demandBigTCP wants delivery of buffers that are longer than IP's length field can say, in both families.
func (u *untidy) demandBigTCP() {
	u.must(lab.Until(u.patiently(), func() error {
		clear(u.watch.longest)
		u.demandDelivery()
		for _, f := range lab.Families {
			if longest := u.watch.longest[f]; longest <= 1<<16 {
				return fmt.Errorf("the longest %s buffer from a site has %d octets", f, longest)
			}
		}
		return nil
	}))
}

// demandNoRedirection has the host's NAT send BGP's port to another socket of the PE, which must not hear it.
func (u *untidy) demandNoRedirection() {
	undo := table("inet redirected", `
		chain pre { type nat hook prerouting priority -100; iifname red tcp dport 179 redirect to 9; }`)(u)
	defer undo()
	u.underTraffic(func() {
		for _, f := range lab.Families {
			u.must(u.pe.vrfs[0].site.Knock(netip.AddrPortFrom(gateway(u.pe, f), 179)))
		}
	})
}

// demandDiscovery narrows the far PE's link, which the PE can learn only from the core's ICMP.
func (u *untidy) demandDiscovery() {
	u.coreMTU -= 32
	u.shell(u.lab.Core(), fmt.Sprintf("ip link set %s mtu %d", u.far.Name, u.coreMTU))
	u.shell(u.far.Host, fmt.Sprintf("ip link set core mtu %d", u.coreMTU))
	u.awaitService()
	u.demandDelivery()
}
