package tests

import (
	"encoding/json"
	"fmt"
	"net/netip"
	"os"
	"slices"
	"strings"
	"syscall"
	"testing"

	"github.com/google/go-cmp/cmp"

	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

func (p *node) shell() rig.Shell { return rig.Shell{T: p.net, Host: p.Host, Binary: vtpe} }

// addBareVRF adds a VRF with no site, which discards some prefixes and so exports them.
func (p *node) addBareVRF(name string, imports, exports []string, prefixes ...string) *vrf {
	v := &vrf{pe: p, net: p.net, VRF: lab.VRF{
		Name: name, RD: fmt.Sprintf("%s:%d", lab.Address(p.Number()), len(p.vrfs)+1),
		Import: imports, Export: exports, Static: map[netip.Prefix]string{},
	}}
	for _, prefix := range prefixes {
		v.Static[netip.MustParsePrefix(prefix)] = "DROP"
	}
	p.vrfs = append(p.vrfs, v)
	return v
}

// unrulyName would clear the screen, begin a line and reverse the rest of it.
const (
	controlName = "x\u009b2J\r\n\u202ey"
	escapedName = `x\u009b2J\r\n\u202ey`
)

func TestShow(t *testing.T) {
	n := newNetwork(t)
	a, b := n.red(lab.Relayed)
	a.Static = map[netip.Prefix]string{
		netip.MustParsePrefix("10.1.0.0/16"): "198.18.1.2",
		netip.MustParsePrefix("9.0.0.0/8"):   "DROP",
	}
	a.pe.addBareVRF("vrf10", []string{blueTarget}, nil)
	a.pe.addBareVRF("vrf9", nil, nil)
	a.pe.addBareVRF(controlName, nil, nil)
	far := b.pe.addBareVRF("blue", nil, []string{blueTarget})
	a.pe.neighbors = append(a.pe.neighbors, lab.Neighbor{Address: lab.Address(10)})
	n.start()
	connect(a, b)
	a.lose(b, a.pe.Out, lab.IPv4, 20, 7)
	awaitLoss(a, b, 7, 0)
	sh := a.pe.shell()

	showsTunnels(sh, a, b)
	sh.Lists("show vrfs",
		fmt.Sprintf(`red 192.0.2.1:1 65000:1 65000:1 red 4 2 1/1 \d+ \d+ \d+ %d 1000.`, a.vpnLabel()),
		"vrf9 .*", "vrf10 192.0.2.1:2 65000:2 - - 0 0 1/1 .*", "x.*")
	sh.Lists("show neighbors",
		`default 192.0.2.2 65000 ESTABLISHED \w+ \d (\d+ ){3}vpnv4,vpnv6,vt4.*`,
		`default 192.0.2.10 65000 (ACTIVE|CONNECT) - 0 - - - vpnv4,vpnv6,vt4 (- )?session down`)
	sh.Lists("show neighbors --unhealthy --vrf default", "default 192.0.2.10 .*")
	sh.Lists("show neighbors --wide --neighbor 192.0.2.2", ".* 1 1 3 vpnv4.*", ".* 1 1 1 vpnv6.*", ".* vt4.*")
	showsRoutesAndLabels(sh, a, b)

	a.pe.drops("no-route", 3, func() { n.must(a.stream(netip.MustParseAddr("9.9.9.9"), lab.Shape{}).Send(3)) })
	noRoute := a.pe.number("/transport/state/drops", "no-route")
	sh.Prints("show drops", fmt.Sprintf("no-route %d Packets for which the VRF had no route", noRoute),
		"wrong-vrf 0 Packets whose .*")
	if out := sh.Prints("show drops --unhealthy", "no-route .*"); strings.Contains(out, "wrong-vrf") {
		t.Errorf("a counter at zero is unhealthy:\n%s", out)
	}
	showsAVRFsPackets(sh)
	sh.Prints("show interconnect", "No border links.")
	sh.Prints("show steering --json", `\[\]`)
	sh.Prints("show tunnels --pe 192.0.2.77", "No tunnels match.")

	showsNamesAsText(sh)
	sh.Refuses("show routes --vrf rde", `no VRF "rde"; did you mean "red"?`)
	sh.Refuses("show routes --tls-ca /\x1b[2J", `open /\x1b[2J: no such file`)
	sh.Refuses("show routes --vrf *", `no VRF "*"`)
	sh.Refuses("explain nowhere 10.0.0.1", "the daemon has red, vrf9, vrf10, "+escapedName)
	showsManyRoutes(sh, a, far)
	watchOutlastsARestart(sh, a.pe)

	a.pe.awaitSession(b.pe, true)
	b.pe.awaitSession(a.pe, true)
	b.pe.neighbors = nil
	b.pe.apply()
	sh.Prints("show neighbors",
		`default 192.0.2.2 .* received cease \((peer de configured|connection rejected)\) \w+ ago session down.*`)
}

func showsTunnels(sh rig.Shell, a, b *vrf) {
	const delay = `[\d.]+(ns|µs|ms|s)`
	measured := `red 192.0.2.2 192.0.2.2:1 UP \w+ \d+ 7 (0%|-) \d+ 0 (0%|-) ` + delay + " " + delay
	const importsAlone = `vrf10 192.0.2.2 192.0.2.2:2 UP \w+ 0 0 (0%|-) 0 0 (0%|-) ` + delay + " " + delay
	sh.Lists("show tunnels", measured, importsAlone)
	sh.Prints("show tunnels --unhealthy", "No unhealthy tunnels.")
	sh.Lists("show tunnels --vrf vrf10 --wide", `vrf10 .* \d+s \d+s FORWARD .*`)
	sh.Lists("show tunnels --vrf red --pe 192.0.2.2 --rd 192.0.2.2:1", measured)
	sh.Prints("show tunnels --sort lost --limit 1", measured, `\(1 of 2\)`)
	sh.Lists("show tunnels --vrf red --wide",
		fmt.Sprintf(`red .* %d-%d %d-\d+ ALTERNATE_MARKING`, b.vtLabel(a), b.vtLabel(a)+1, a.vtLabel(b)))

	var tunnels []map[string]any
	sh.JSON("show tunnels", &tunnels)
	ns, _ := tunnels[0]["two-way-ns"].(float64)
	if ns < 1000 || tunnels[0]["forward-lost-pkts"] != 7.0 || tunnels[0]["backward-lost-pkts"] != 0.0 {
		sh.T.Errorf("the measured tunnel is %v", tunnels[0])
	}

	a.pe.Out.Drop(lab.Frame.IsMeasurement)
	sh.Lists("show tunnels --unhealthy --vrf red", "red .* not responding.*")
	var silent []map[string]any
	sh.JSON("show tunnels --vrf red", &silent)
	for _, name := range []string{"forward-ppm", "two-way-ns", "backward-unsettled-pkts", "reason"} {
		if value, ok := silent[0][name]; ok {
			sh.T.Errorf("a tunnel that gets no answer has %s %v", name, value)
		}
	}
	a.pe.Out.Drop(nil)
}

// showsAVRFsPackets follows red's 20 packets to the far site, and 3 with no route.
func showsAVRFsPackets(sh rig.Shell) {
	sh.Prints("show drops --vrf red", `no-route ([3-9]|\d\d+) Packets for which the VRF had no route`, "too-big 0 .*")
	sh.Prints("show drops --vrf vrf9 --unhealthy", "No drops match.")
	sh.Refuses("show drops --vrf rde", `did you mean "red"?`)
	rig.Eventually(sh.T, func() error {
		var vrfs []struct {
			In      int `json:"in-pkts"`
			Out     int `json:"out-pkts"`
			Dropped int `json:"dropped-pkts"`
		}
		sh.JSON("show vrfs --vrf red", &vrfs)
		if v := vrfs[0]; v.Out < 20 || v.Dropped < 3 || v.In != v.Out+v.Dropped {
			return fmt.Errorf("red's packets are %+v", v)
		}
		return nil
	})
}

func showsRoutesAndLabels(sh rig.Shell, a, b *vrf) {
	remote := fmt.Sprintf("red 198.18.2.0/24 bgp PE 192.0.2.2 (- )?192.0.2.2:1 %d", b.vpnLabel())
	sh.Lists("show routes --vrf red",
		"red 9.0.0.0/8 static drop - - - -",
		"red 10.1.0.0/16 static CE 198.18.1.2 red - -",
		"red 198.18.1.0/24 connected subnet - red - -",
		remote, "red 2001:db8:1::/64 connected .*", "red 2001:db8:2::/64 bgp .*")
	sh.Lists("show routes --prefix 198.18.2.0/24", remote)
	sh.Lists("show routes --within 198.18.0.0/15 --pe 192.0.2.2", remote)
	sh.Lists("show routes --received --within ::/0",
		fmt.Sprintf("192.0.2.2:1 2001:db8:2::/64 192.0.2.2 %d 65000:1 192.0.2.2 best", b.vpnLabel()))
	sh.Lists("show routes --received --rd 192.0.2.2:1", ".* 198.18.2.0/24 .*", ".* 2001:db8:2::/64 .*")
	var routes []any
	sh.JSON("show routes --prefix 9.0.0.0/8", &routes)
	dropRoute := lab.Object{"vrf": "red", "prefix": "9.0.0.0/8", "origin-protocol": "STATIC", "next-hops": []any{}}
	if diff := cmp.Diff([]any{dropRoute}, routes); diff != "" {
		sh.T.Error(diff)
	}

	vt := fmt.Sprintf("%d-%d VT red 192.0.2.2 192.0.2.2:1", a.vtLabel(b), a.vtLabel(b)+1)
	sh.Lists("show labels --vrf red", fmt.Sprint(a.vpnLabel(), " INSTANCE_LABEL red -"), vt)
	sh.Lists(fmt.Sprint("show labels --label ", a.vtLabel(b)+1), vt)
	mode := a.path() + "/encapsulation/config/label-allocation-mode"
	mirror, err := a.pe.daemon.Watch(a.net.Context(), a.path()+"/afts/route-labels/route-label/state/value", 0)
	a.net.must(err)
	streamed := func(count int) {
		a.net.eventually(func() error {
			leaves, err := mirror.Leaves()
			a.net.must(err)
			return differ("the number of labels that a subscriber has", count, len(leaves))
		})
	}
	a.pe.set(lab.Update(mode, "PER_NEXTHOP"), lab.Update("/transport/config/local-label", transportLabel))
	sh.Prints("show labels", "16000 TRANSPORT .*", `\d+ PER_NEXTHOP red - - 198.18.1.2 red`)
	streamed(1)
	a.pe.set(lab.Update(mode, "PER_PREFIX"))
	streamed(4)
	sh.Prints("show labels", `\d+ PER_PREFIX red - - 10.1.0.0/16 198.18.1.2 red`)
}

func showsNamesAsText(sh rig.Shell) {
	for _, args := range [][]string{{"show", "vrfs"}, {"show", "labels"}, {"explain", controlName, "10.0.0.1"}} {
		out, err := sh.Try(args...)
		if err != nil || !strings.Contains(out, escapedName) || strings.ContainsAny(out, "\u009b\r\u202e") {
			sh.T.Errorf("%q: %v\n%q", args, err, out)
		}
	}
	var vrfs []struct{ Name string }
	out, err := sh.Try("show", "vrfs", "--json", "--vrf", controlName)
	rig.Must(sh.T, err, json.Unmarshal([]byte(out), &vrfs))
	if len(vrfs) != 1 || vrfs[0].Name != controlName || strings.ContainsAny(out, "\u009b\r\u202e") {
		sh.T.Errorf("as JSON it is %q", out)
	}

	for words, want := range map[string][]string{
		"explain --timeout 1m ":            {"red", "vrf9", "vrf10"},
		"show routes --timeout 1m --vrf v": {"vrf9", "vrf10"},
		"show tunnels --sort ":             {"name", "loss", "lost", "delay", "jitter", "unsettled"},
		"show t":                           {"tunnels"},
		"explain -a 127.0.0.1:1 re":        nil,
	} {
		out, err := sh.Try(append([]string{"__completeNoDesc"}, strings.Split(words, " ")...)...)
		if got := strings.Fields(out); err != nil || !slices.Equal(got[:len(got)-1], want) {
			sh.T.Errorf("%q is completed with %q (%v), want %q", words, out, err, want)
		}
	}
}

// showsManyRoutes has more next hops than are read by key.
func showsManyRoutes(sh rig.Shell, near, far *vrf) {
	const count = 2100
	for i := range count {
		far.Static[netip.PrefixFrom(netip.AddrFrom4([4]byte{10, 2, byte(i >> 8), byte(i)}), 32)] = "DROP"
	}
	far.pe.set(lab.Replace("/", far.pe.config()),
		lab.Update(far.path()+"/encapsulation/config/label-allocation-mode", "PER_PREFIX"))
	near.pe.await(lab.InstancePath("vrf10")+"/afts/state", want{"ipv4-entries": count})
	var given []struct {
		Prefix netip.Prefix
		Label  uint32
	}
	var routes []struct {
		Prefix   netip.Prefix
		NextHops []struct {
			Label uint32 `json:"vpn-label"`
		} `json:"next-hops"`
	}
	far.net.eventually(func() error {
		far.pe.shell().JSON("show labels --vrf blue", &given)
		sh.JSON("show routes --vrf vrf10", &routes)
		labels := map[netip.Prefix]uint32{}
		for _, l := range given {
			labels[l.Prefix] = l.Label
		}
		for i, r := range routes {
			if len(r.NextHops) != 1 || r.NextHops[0].Label != labels[r.Prefix] ||
				i > 0 && routes[i-1].Prefix.Compare(r.Prefix) >= 0 {
				return fmt.Errorf("route %d is %v, and its PE has given it label %d", i, r, labels[r.Prefix])
			}
		}
		return differ("the number of routes", count, len(routes))
	})
}

func watchOutlastsARestart(sh rig.Shell, pe *node) {
	n := pe.net
	screen, err := os.Create(n.TempDir() + "/screen")
	n.must(err)
	defer screen.Close()
	cmd := sh.Command("show", "vrfs", "--vrf", "red", "--watch", "--interval", "100ms")
	cmd.Stdout, cmd.Stderr = screen, screen
	watch, err := pe.Spawn(cmd)
	n.must(err)
	shows := func(text string) {
		n.Helper()
		n.eventually(func() error {
			out, err := os.ReadFile(screen.Name())
			if !strings.Contains(string(out), text) {
				return fmt.Errorf("the watch has not shown %q:\n%s", text, out)
			}
			return err
		})
	}
	shows("vtpe show vrfs, every 100ms\nVRF")
	pe.stop()
	shows("no daemon listens on 127.0.0.1:57400")
	pe.start()
	pe.set(lab.Update(lab.InstancePath("red")+"/config/description", "back again"))
	shows("back again")
	n.must(watch.Signal(syscall.SIGINT), watch.Wait())
}
