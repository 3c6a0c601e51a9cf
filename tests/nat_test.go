package tests

import (
	"fmt"
	"testing"

	"vtpe/internal/lab"
	"vtpe/internal/lab/labtest"
)

// addNodeBehindNAT adds a node that the others know as 192.0.2.number.
func (n *network) addNodeBehindNAT(number uint8, link lab.Link) *node {
	n.Helper()
	labtest.NeedTool(n, "nft")
	host, private, err := n.lab.AddNodeBehindNAT(fmt.Sprint("node", number), number, link)
	n.must(err)
	p := n.wrapNode(host)
	p.transport["source-address"], p.transport["public-address"] = private, p.Address
	return p
}

func TestAPEWorksBehindNAT(t *testing.T) {
	t.Parallel()
	for _, tr := range transports {
		if tr.encapsulation == "MPLS" {
			continue
		}
		// Each encapsulation, and each family, has a turn with one PE behind NAT and with both.
		both := (tr.encapsulation == "GRE") == (tr.core == lab.IPv4)
		t.Run(fmt.Sprint(tr.encapsulation, " over ", tr.core, ", both ", both), func(t *testing.T) {
			n := newNetwork(t)
			if tr.core == lab.IPv6 {
				n.lab.UseIPv6()
			}
			addSecond := n.addNode
			if both {
				addSecond = n.addNodeBehindNAT
			}
			pe1, pe2 := peer(n.addNodeBehindNAT(1, lab.Relayed), addSecond(2, lab.Veth))
			pe1.transport["encapsulation"], pe2.transport["encapsulation"] = tr.encapsulation, tr.encapsulation
			a, b := pe1.addVRF("red", redTarget), pe2.addVRF("red", redTarget)
			n.start()
			connect(a, b)
			pe1.await("/transport/state", want{
				"source-address": fmt.Sprint(pe1.transport["source-address"]), "public-address": pe1.Address.String(),
			})

			bulk(a, b, 1<<20)
			a.lose(b, pe1.Out, lab.IPv4, 100, 17)
			b.lose(a, pe1.In, lab.IPv6, 100, 5)
			awaitLoss(a, b, 17, 5)

			if tr == transports[0] { // the next daemon must know the tunnel by the public address
				pe1.kill()
				pe1.restart()
				connect(a, b)
				awaitLoss(a, b, 17, 5)
			}

			// The core's ICMP is addressed to the public address, and quotes it.
			n.must(lowerRouteMTU(n.lab.Core(), pe1.Address), lowerRouteMTU(n.lab.Core(), pe2.Address))
			a.transfer(b, 256<<10)
			pe1.await(peerPath(pe2), want{"mtu": narrowMTU - tr.overhead})
			// TCP from b would now be told a smaller MSS, and so discover nothing.
			b.sendOne(a, lab.Shape{Payload: payload(lab.IPv4, siteMTU), Probe: true})
			pe2.await(peerPath(pe1), want{"mtu": narrowMTU - tr.overhead})
			b.transfer(a, 256<<10)
		})
	}
}
