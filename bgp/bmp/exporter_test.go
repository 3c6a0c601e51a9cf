package bmp

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"net/netip"
	"slices"
	"testing"

	gobgp "github.com/osrg/gobgp/v3/pkg/packet/bgp"
	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"

	"vtpe/bgp"
	bt "vtpe/bgp/internal/bgptest"
	"vtpe/bgp/internal/rib"
	"vtpe/bgp/l3vpn"
	"vtpe/bgp/wire"
)

var everything = Station{Views: PrePolicy | PostPolicy | LocRIB | AdjRIBOut, LabelType: labelType}

// listener is a station that reads with GoBGP's parser, and fails the test at
// a message that is out of order or tells nothing new.
type listener struct {
	t      *testing.T
	feed   feed
	peers  map[string]map[string]string // the routes of each peer that is up
	labels map[Mapping]uint32
	events []string // but for routes and labels
}

func listen(t *testing.T, e *Exporter, s Station) *listener {
	l := &listener{
		t: t, feed: e.openFeed(s, func() {}),
		peers: map[string]map[string]string{}, labels: map[Mapping]uint32{},
	}
	t.Cleanup(l.feed.close)
	return l.drain()
}

func (l *listener) drain() *listener {
	for b := l.feed.fill(nil); len(b) > 0; b = l.feed.fill(nil) {
		for len(b) > 0 {
			n, message, _ := gobmp.SplitBMP(b, false)
			l.hear(message)
			b = b[n:]
		}
	}
	return l
}

func (l *listener) hear(raw []byte) {
	if raw[5] == labelType {
		m, label, err := parseLabel(raw[headerLen:])
		if err != nil || l.labels[m] == label {
			l.t.Fatalf("label %d for %v: repeated, or %v", label, m, err)
		}
		l.labels[m] = label
		if label == 0 {
			delete(l.labels, m)
		}
		return
	}
	m, err := gobmp.ParseBMPMessage(raw)
	if err != nil {
		l.t.Fatalf("%v in %x", err, raw)
	}
	h := m.PeerHeader
	peer := fmt.Sprintf("%d %x %v", h.PeerType, h.PeerDistinguisher, h.PeerAddress)
	if _, up := l.peers[peer]; up == (m.Header.Type == gobmp.BMP_MSG_PEER_UP_NOTIFICATION) {
		l.t.Fatalf("a message of type %d for %s, which is up: %v", m.Header.Type, peer, up)
	}
	switch body := m.Body.(type) {
	case *gobmp.BMPPeerUpNotification:
		l.peers[peer] = map[string]string{}
		_, name, _ := bytes.Cut(raw[len(raw)-10:], []byte{0, tlvTableName, 0})
		l.events = append(l.events, fmt.Sprintf("up %s %q", peer, name))
	case *gobmp.BMPPeerDownNotification:
		delete(l.peers, peer)
		l.events = append(l.events, fmt.Sprint("down ", peer, " ", body.Reason))
	case *gobmp.BMPStatisticsReport:
		text := "statistics " + peer
		for _, s := range body.Stats {
			if total, ok := s.(*gobmp.BMPStatsTLV64); ok {
				text += fmt.Sprintf(" %d=%d", total.Type, total.Value)
			}
		}
		l.events = append(l.events, text)
	case *gobmp.BMPRouteMonitoring:
		l.update(peer, h.Flags, body.BGPUpdate.Body.(*gobgp.BGPUpdate))
	}
}

func (l *listener) update(peer string, flags uint8, u *gobgp.BGPUpdate) {
	var gained, lost []gobgp.AddrPrefixInterface
	for _, p := range u.NLRI {
		gained = append(gained, p)
	}
	for _, p := range u.WithdrawnRoutes {
		lost = append(lost, p)
	}
	var path string
	for _, a := range u.PathAttributes {
		switch a := a.(type) {
		case *gobgp.PathAttributeMpReachNLRI:
			gained, path = a.Value, path+a.Nexthop.String()
		case *gobgp.PathAttributeMpUnreachNLRI:
			lost = a.Value
		default:
			path += a.String()
		}
	}
	if len(gained)+len(lost) == 0 {
		l.events = append(l.events, fmt.Sprintf("end %s %02x", peer, flags))
	}
	for i, p := range append(gained, lost...) {
		key, value := fmt.Sprintf("%02x %v", flags, p), ""
		if i < len(gained) {
			nlri, _ := p.Serialize()
			value = fmt.Sprintf("%x %s", nlri, path)
		}
		if l.peers[peer][key] == value {
			l.t.Fatalf("%s has been told of %s already", peer, key)
		}
		l.peers[peer][key] = value
		if value == "" {
			delete(l.peers[peer], key)
		}
	}
}

func (l *listener) routes() (list []string) {
	for peer, routes := range l.peers {
		list = append(list, peer)
		for key, value := range routes {
			list = append(list, fmt.Sprint(peer, " ", key, " ", value))
		}
	}
	slices.Sort(list)
	return list
}

func (l *listener) takeEvents() (events []string) {
	events, l.drain().events = l.drain().events, nil
	return events
}

// startPE returns a PE with two internal neighbors, and two CEs in VRF red.
func startPE(n *bt.Network) (pe *bt.Router, e *Exporter, apply func()) {
	pe = n.Router(1, bt.Client(2), bt.Client(3))
	pe.Config.VRFs = []bgp.VRF{{Name: "red", Neighbors: []bgp.Neighbor{bt.CE(11, 65101), bt.CE(12, 65101)}}}
	pe.VRFs = []l3vpn.VRF{bt.VRF("red", "1:1", "7:7", "7:7")}
	pe.SetPort("red", 1)
	e = NewExporter(pe.Speaker, pe.VPN, Options{Log: quiet})
	apply = func() {
		pe.Apply()
		e.Configure(Config{AS: bt.AS, RouterID: bt.Addr(1), VRFs: pe.VRFs})
		bt.Settle()
	}
	apply()
	return pe, e, apply
}

func TestTheLifeOfAPeerAndOfALocRIB(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, e, apply := startPE(n)
		l := listen(t, e, Station{Views: PrePolicy | LocRIB})
		want := func(events ...string) {
			t.Helper()
			bt.Want(t, slices.Sorted(slices.Values(l.takeEvents())), slices.Sorted(slices.Values(events))...)
		}
		const global, ce = "3 0 0.0.0.0", "1 100000001 192.0.2.11"
		const red, moved = "3 100000001 0.0.0.0", "3 100000002 0.0.0.0"
		want("up "+global+` "\x06global"`, "up "+red+` "\x03red"`,
			"end "+global+" 00", "end "+global+" 00", "end "+red+" 00", "end "+red+" 00")

		n.DialCE(12, 1, 1, 65101).Close() // comes and goes unheard
		customer := n.DialCE(11, 1, 1, 65101)
		customer.Announce(bt.IP("10.1.0.0/16"), bt.Through(65101))
		bt.Settle()
		want("up "+ce+` "\x03red"`, "end "+ce+" 00", "end "+ce+" 00")
		l.feed.report()
		want("statistics "+ce+" 7=1 15=2", "statistics "+global+" 8=3", "statistics "+red+" 8=3")

		customer.Send(bt.Message(3, "0602"))
		want("down " + ce + " 3")
		pe.VRFs[0].RD++
		apply()
		want("down "+red+" 6", "up "+moved+` "\x03red"`, "end "+moved+" 00", "end "+moved+" 00")
		if len(l.labels) > 0 {
			t.Errorf("got labels %v without asking", l.labels)
		}
	})
}

func TestABorderNeighborIsReportedFromItsOwnTables(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, e, apply := startPE(n)
		abroad := bt.Neighbor(4)
		abroad.PeerAS, abroad.Passive, abroad.Border, abroad.Families = 65004, true, "e1", []wire.Family{wire.VPNv4}
		pe.Config.Neighbors = append(pe.Config.Neighbors, abroad)
		apply()
		pe.Do(func(r *rib.RIB) {
			r.Border("e1").Table(wire.VPNv4).Originate(bt.VPN("1:1", "10.1.0.0/16"), 3, bt.Addr(1), wire.Targeting(nil))
		})
		peer := n.Dial(4, 1)
		peer.Open.AS = abroad.PeerAS
		peer.Establish().Announce(bt.VPN("4:4", "10.4.0.0/16"), bt.Through(abroad.PeerAS))
		got := slices.Sorted(maps.Keys(listen(t, e, everything).peers["0 0 192.0.2.4"]))
		bt.Want(t, got, "00 4:4:10.4.0.0/16", "40 4:4:10.4.0.0/16", "50 1:1:10.1.0.0/16")
	})
}

func TestALabelThatAsksForALookupNamesNoExit(t *testing.T) {
	bt.Run(t, func(t *testing.T, n *bt.Network) {
		pe, e, apply := startPE(n)
		pe.VRFs[0].Labels = l3vpn.PerPrefix
		apply()
		l := listen(t, e, Station{LabelType: labelType})
		for _, step := range [][]string{{"10.1.0.0/16"}, {"10.1.0.0/16 192.0.2.11", "10.1.0.0/16"}, {"10.1.0.0/16"}} {
			pe.SetLocal("red", step[0])
			var got []string
			for m := range l.drain().labels {
				if m.Prefix.IsValid() {
					got = append(got, m.Prefix.String())
				}
			}
			bt.Want(t, got, step[1:]...)
		}
	})
}

func TestASlowStationEndsUpLikeANewOne(t *testing.T) {
	for seed := range uint64(4) {
		bt.Run(t, func(t *testing.T, n *bt.Network) {
			random := rand.New(rand.NewPCG(seed, 7))
			pe, e, apply := startPE(n)
			dial := func(i int) *bt.Peer {
				if i < 2 {
					return n.DialCE(11+i, 1, 1, 65101)
				}
				return n.Dial(i, 1).Establish()
			}
			peers := []*bt.Peer{dial(0), dial(1), dial(2), dial(3)}
			quick, slow := listen(t, e, everything), listen(t, e, everything)
			alone := listen(t, e, Station{LabelType: labelType})
			for step := 1; step <= 150; step++ {
				i, prefix := random.IntN(4), fmt.Sprintf("10.%d.0.0/16", random.IntN(6))
				// A path through our own AS is kept, but rejected.
				key, route := bt.Key(bt.IP(prefix)), bt.Through(65101, bt.AS+random.Uint32N(4))
				if i >= 2 {
					key, route = bt.VPN("2:2", prefix), bt.Tagged(16+random.Uint32N(3), "7:7")
					route.LocalPref = 99 + random.Uint32N(3)
					if random.IntN(4) == 0 {
						route.NextHop = netip.MustParseAddr("2001:db8::2")
					}
				}
				switch random.IntN(12) {
				case 0:
					peers[i].Close()
					bt.Settle()
					peers[i] = dial(i)
				case 1:
					pe.VRFs[0].Labels = l3vpn.LabelMode(random.IntN(3))
					apply()
				case 2:
					pe.VRFs[0].RD ^= 2
					apply()
				case 3, 4, 5:
					peers[i].Withdraw(key)
				default:
					peers[i].Announce(key, route)
				}
				quick.drain()
				checkLabels(t, pe, peers[3], alone.drain().labels)
				if step%30 == 0 {
					fresh := listen(t, e, everything)
					for _, l := range []*listener{quick, slow.drain()} {
						bt.Want(t, l.routes(), fresh.routes()...)
						if !maps.Equal(l.labels, fresh.labels) {
							t.Fatalf("labels are %v, want %v", l.labels, fresh.labels)
						}
					}
				}
			}
			if len(alone.events) > 0 {
				t.Errorf("a station of labels alone heard %q", alone.events)
			}
		})
	}
}

// checkLabels compares the reported labels with those that another PE is sent, and the forwarder's.
func checkLabels(t *testing.T, pe *bt.Router, other *bt.Peer, got map[Mapping]uint32) {
	t.Helper()
	v, sent := pe.VRFs[0], other.Routes()
	own, _ := pe.VPN.Label(v.Name)
	want := map[Mapping]uint32{{RD: v.RD}: own}
	for _, text := range []string{
		"192.0.2.0/24", "2001:db8:ce::/64",
		"10.0.0.0/16", "10.1.0.0/16", "10.2.0.0/16", "10.3.0.0/16", "10.4.0.0/16", "10.5.0.0/16",
	} {
		key := bt.VPN(v.RD.String(), text)
		if !slices.Contains(sent, key.String()) {
			continue
		}
		switch label := other.Route(key).Label; {
		case label == own:
		case !pe.State().Hops[label].Gateway.IsValid(): // it asks for a lookup, and names no exit
		case v.Labels == l3vpn.PerPrefix:
			want[Mapping{RD: v.RD, Prefix: key.Prefix.IP()}] = label
		default:
			want[Mapping{RD: v.RD, NextHop: pe.State().Hops[label].Gateway}] = label
		}
	}
	if !maps.Equal(got, want) {
		t.Fatalf("reported %v, want %v", got, want)
	}
}

func TestAStalledStationCostsNoMoreThanTheTable(t *testing.T) {
	const live = 3000
	table := map[int]bool{}
	l := newSyncState(maps.Keys(table), func(key int) bool { return table[key] })
	defer l.stopDump()
	station := map[int]bool{}
	for i := range 50 * live { // keys come, and go for good
		table[i] = true
		delete(table, i-live)
		l.markDirty(i)
		l.markDirty(i - live)
		if len(l.sent) > live || len(l.dirty) > 2*live || len(l.queue) > 4*live+2*maxBatchKeys {
			t.Fatalf("%d told, %d pending and %d queued, of %d keys", len(l.sent), len(l.dirty), len(l.queue), live)
		}
		for (i == live || i == 50*live-1) && l.busy() {
			for key := range l.next {
				if !table[key] && l.differs(key, 0) {
					delete(station, key)
				} else if table[key] && l.differs(key, 1) {
					station[key] = true
				}
			}
		}
	}
	if !maps.Equal(station, table) {
		t.Errorf("the station has %d keys that differ from the table's %d", len(station), len(table))
	}
}
