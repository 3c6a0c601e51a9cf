package fib

import (
	"fmt"
	"math/rand/v2"
	"net"
	"slices"
	"strings"
	"testing"
)

// hostSendsInClear has the host send a packet like a tunnel's, and then one that no policy covers.
func (r *rig) hostSendsInClear(network, address string) bool {
	r.Helper()
	send := func(from net.Addr, network, address string) {
		c, err := (&net.Dialer{LocalAddr: from}).Dial(network, address)
		if err == nil { // a policy may refuse either call
			_, _ = c.Write([]byte{0, 0, 0x88, 0x47})
			c.Close()
		}
	}
	var from net.Addr = &net.IPAddr{IP: ourPE.AsSlice()}
	if network == "udp" {
		from = &net.UDPAddr{IP: ourPE.AsSlice(), Port: 0xc001}
	}
	send(from, network, address)
	send(nil, "ip4:253", "203.0.113.2")
	inClear := r.core.next()[9] != 253
	if inClear {
		r.core.next()
	}
	return inClear
}

func TestATunnelIsDroppedJustWhenTheHostWouldNotSendItInClear(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		random := rand.New(rand.NewPCG(3, 3))
		pick := func(choices ...string) string { return choices[random.IntN(len(choices))] }
		outcomes := map[bool]int{}
		for round := range 40 {
			kind, network, address := GRE, "ip4:47", theirPE.String()
			if round >= 20 {
				kind, network, address = UDP, "udp", theirPE.String()+":6635"
			}
			r.transport(Transport{Source: ourPE, Encapsulation: kind}, theirPE)
			script := []string{"ip xfrm policy flush"}
			for _, priority := range random.Perm(4) {
				from := pick("192.0.2.1", "192.0.2.0/24", "192.0.2.9")
				to := pick("192.0.2.2", "192.0.2.0/30", "192.0.2.0/24", "192.0.2.3")
				upper := pick("", "proto gre", "proto udp", "proto udp dport 6635", "proto udp dport 500", "proto tcp")
				only := pick("", "", "", "mark 7", "if_id 9")
				action := pick("", "action block", "tmpl proto esp mode transport")
				script = append(script, fmt.Sprintf("ip xfrm policy update src %s dst %s %s dir out priority %d %s %s",
					from, to, upper, priority, only, action))
			}
			r.shell(strings.Join(script, "\n"))
			inClear := r.hostSendsInClear(network, address)
			outcomes[inClear]++
			r.Log(inClear, script)
			r.eventually("the datapath agrees with the host", func() bool {
				before, _ := r.Drops()
				r.red.send(outbound[0].frame())
				after, _ := r.Drops()
				dropped := after["ipsec-policy"] > before["ipsec-policy"]
				if !dropped {
					r.core.next()
				}
				return dropped != inClear
			})
		}
		if outcomes[true] < 5 || outcomes[false] < 5 {
			r.Errorf("sent in clear: %v", outcomes)
		}
	})
}

func TestAPolicyFromBeforeARestartCoversTheInheritedTunnelsBothWays(t *testing.T) {
	isolated(t, func(r *rig) {
		r.log = new(lines)
		r.start()
		r.Close()
		const esp = " tmpl proto esp mode transport"
		r.ip("xfrm policy add src 192.0.2.1 dst 192.0.2.0/24 proto gre dir out"+esp,
			"xfrm policy add src 192.0.2.2 dst 192.0.2.1 proto gre dir in"+esp)
		r.open()
		r.must(r.Configure(twoCustomers()))
		r.drops("out", "ipsec-policy", r.red, outbound[0].frame())
		r.drops("in", "ipsec-policy", r.core, inTunnel(inbound[0], redLabel))

		r.redSite(Via{PE: theirPE, RD: 7, Label: remoteVPN})
		r.eventually("it is named", func() bool {
			return slices.Equal(r.CutOffBy(redTunnel), []string{"ipsec-policy"})
		})
		r.ip("xfrm policy flush")
		r.eventually("it has ended", func() bool { return len(r.Problems()) == 0 })
		r.redForwards()
	})
}
