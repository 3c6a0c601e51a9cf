package steering

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
	"vtpe/tests/internal/rig"
)

var allViews = []string{"PRE_POLICY", "POST_POLICY", "LOC_RIB", "ADJ_RIB_OUT"}

// A pmbmpd is pmacct's collector, known by the file in which it logs each message.
type pmbmpd struct {
	address netip.AddrPort
	log     string
}

func (n *network) startPmbmpd(port uint16) pmbmpd {
	p := pmbmpd{netip.AddrPortFrom(n.controller.Address, port), filepath.Join(n.t.TempDir(), "messages.json")}
	config := fmt.Sprintf("bmp_daemon_ip: %s\nbmp_daemon_port: %d\nbmp_daemon_msglog_file: %s\n",
		p.address.Addr(), port, p.log)
	rig.Spawn(n.t, n.Controller.Host, exec.Command("pmbmpd", "-f", rig.WriteFile(n.t, "pmbmpd.conf", config)))
	return p
}

// A view is a table of one peer: "pre", "post" or "out" and its address, or "loc" and "vpn" or "vrf".
type view struct{ table, peer string }

// A bmpRoute is a route in a view, whose key is its RD and prefix.
type bmpRoute struct{ NextHop, Label, Path string }

// routes replays the log.
func (p pmbmpd) routes() (map[view]map[string]bmpRoute, error) {
	text, err := os.ReadFile(p.log)
	views := map[view]map[string]bmpRoute{}
	for line := range bytes.Lines(text) {
		var m struct {
			Type    string `json:"bmp_msg_type"`
			Action  string `json:"log_type"`
			Peer    string `json:"peer_ip"`
			Post    int    `json:"is_post"`
			Out     int    `json:"is_out"`
			Loc     int    `json:"is_loc"`
			SAFI    int    `json:"safi"`
			RD      string `json:"rd"`
			Prefix  string `json:"ip_prefix"`
			NextHop string `json:"bgp_nexthop"`
			Label   string `json:"label"`
			Path    string `json:"as_path"`
		}
		if err := json.Unmarshal(line, &m); err != nil {
			return nil, err
		}
		v := view{"pre", m.Peer}
		switch {
		case m.Loc == 1 && m.SAFI == 128:
			v = view{"loc", "vpn"}
		case m.Loc == 1:
			v = view{"loc", "vrf"}
		case m.Out == 1:
			v.table = "out"
		case m.Post == 1:
			v.table = "post"
		}
		key := strings.TrimPrefix(m.RD, "0:") + " " + m.Prefix
		switch {
		case m.Type == "peer_down":
			maps.DeleteFunc(views, func(v view, _ map[string]bmpRoute) bool { return v.peer == m.Peer })
		case m.Type == "route_monitor" && m.Action == "update":
			if views[v] == nil {
				views[v] = map[string]bmpRoute{}
			}
			views[v][key] = bmpRoute{strings.TrimPrefix(m.NextHop, "::ffff:"), m.Label, m.Path}
		case m.Type == "route_monitor":
			delete(views[v], key)
		}
	}
	return views, err
}

// agrees compares what pmacct has with all that pe1 says of its routes over
// gNMI, and with the labels that reached the controller another way.
func (n *network) agrees(p pmbmpd) error {
	views, err := p.routes()
	if err != nil {
		return err
	}
	counts := map[view]uint64{}
	for path, value := range n.pe[1].Read(n.t, "/network-instances") {
		_, neighbor, _ := strings.Cut(path, "neighbor[neighbor-address=")
		address, _, _ := strings.Cut(neighbor, "]")
		_, leaf, _ := strings.Cut(neighbor, "_UNICAST]/state/prefixes/")
		tables := map[string]string{"received-pre-policy": "pre", "received": "post", "sent": "out"}
		if table := tables[leaf]; table != "" {
			counts[view{table, address}] += value.(uint64)
		}
	}
	if len(counts) != 3*7 {
		return fmt.Errorf("want three counts for each of seven neighbors, have %v", counts)
	}
	for v, count := range counts {
		if uint64(len(views[v])) != count {
			err = errors.Join(err, fmt.Errorf("%v: pe1 has %d routes, and pmacct %v", v, count, views[v]))
		}
	}

	table := n.nextHops(n.pe[1])
	for prefix, hop := range table {
		if got, ok := views[view{"loc", "vrf"}]["65000:1 "+prefix.String()]; !ok || hop != nil && hop != got.NextHop {
			err = errors.Join(err, fmt.Errorf("pe1 forwards %s to %v, and pmacct has %+v", prefix, hop, got))
		}
	}
	if got := views[view{"loc", "vrf"}]; len(got) != len(table) {
		err = errors.Join(err, fmt.Errorf("pe1 forwards by %v, and pmacct has %v", table, got))
	}

	// No two PEs share an RD, so the best VPN routes are all that pe1 sends and accepts.
	vpn := map[string]bmpRoute{}
	for _, v := range []view{{"out", "192.0.2.100"}, {"post", "192.0.2.2"}, {"post", "192.0.2.3"}} {
		maps.Copy(vpn, views[v])
	}
	if got := views[view{"loc", "vpn"}]; !maps.Equal(got, vpn) {
		err = errors.Join(err, fmt.Errorf("the Loc-RIB is %v, want %v", got, vpn))
	}
	for _, pe := range n.pe[1:3] {
		labels := n.controller.Read(n.t, collected(pe)+"/labels")
		for path, prefix := range labels {
			if state, ok := strings.CutSuffix(path, "/prefix"); ok {
				got := vpn[fmt.Sprint(labels[state+"/rd"], " ", prefix)]
				if got.Label != fmt.Sprint(labels[state+"/value"]) || got.NextHop != pe.Address.String() {
					mismatch := fmt.Errorf("%s reports %v, and pmacct has %+v", pe.Address, labels.Below(state), got)
					err = errors.Join(err, mismatch)
				}
			}
		}
	}
	return err
}

func TestPmacctHasOurRoutesWithAndWithoutLabelMessages(t *testing.T) {
	labtest.NeedTool(t, "pmbmpd")
	n := start(t, perRoute)
	stations := []pmbmpd{n.startPmbmpd(1790), n.startPmbmpd(1791)}
	for i, p := range stations {
		// It listens only after some seconds, which would be spent backing off.
		rig.Eventually(t, func() error {
			out, err := n.Controller.Run("ss", "-Hltn", "src", p.address.String())
			if err == nil && out == "" {
				err = errors.New("pmbmpd does not listen")
			}
			return err
		})
		station := lab.Object{"route-monitoring": allViews, "label-messages": i == 1}
		n.pe[1].Set(t, lab.Update(lab.StationPath(p.address)+"/config", station))
	}
	// check waits for agreement, with just these routes from ce2 before policy, and so many after.
	check := func(accepted int, prefixes ...string) {
		t.Helper()
		for _, p := range stations {
			rig.Eventually(t, func() error {
				views, _ := p.routes()
				pre := views[view{"pre", "198.18.12.2"}]
				want := map[string]bmpRoute{}
				for _, prefix := range prefixes {
					want["65000:1 "+prefix] = bmpRoute{NextHop: "198.18.12.2", Path: "64502"}
				}
				if post := views[view{"post", "198.18.12.2"}]; !maps.Equal(pre, want) || len(post) != accepted {
					return fmt.Errorf("from ce2 pmacct has %v, and after policy %v",
						pre, slices.Collect(maps.Keys(post)))
				}
				return n.agrees(p)
			})
		}
	}
	check(2, "10.1.0.0/17", "10.2.0.0/17")

	ce2 := n.Exit(1, 2).BGP[lab.IPv4]
	rig.Must(t, ce2.Withdraw(lab.Destinations[0].Half), ce2.Announce(netip.MustParsePrefix("10.3.0.0/16")))
	check(2, "10.1.0.0/17", "10.3.0.0/16")

	neighbor := lab.InstancePath(lab.ExitsVRF) + "/protocols/protocol[identifier=BGP][name=BGP]" +
		"/bgp/neighbors/neighbor[neighbor-address=198.18.12.2]"
	n.pe[1].Set(t, lab.Update(neighbor+"/apply-policy/config/default-import-policy", "REJECT_ROUTE"))
	check(0, "10.1.0.0/17", "10.3.0.0/16")

	n.pe[1].Set(t, lab.Update(neighbor+"/config/enabled", false))
	check(0)
	for _, p := range stations {
		n.pe[1].Await(t, lab.StationPath(p.address)+"/state", rig.Want{"up": true, "established-transitions": 1})
	}
}
