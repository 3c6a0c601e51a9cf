package underlay

import (
	"encoding/binary"
	"net/netip"
	"time"

	"github.com/cilium/ebpf/ringbuf"
	"golang.org/x/sys/unix"
)

// A tunnel's packets have DF set, so a router inside the core answers one that is too long with
// ICMP. The answer comes to us and not to the customer, who learns of it from the next packet
// (RFC 4023 section 5.1).
const (
	minIPv4MTU = 68

	// minLearnedMTU limits the harm of a forged message. It is Linux's own floor.
	minLearnedMTU = 552

	// learnedMTULifetime is how long until a longer packet is tried again (RFC 1191 section 6.3).
	learnedMTULifetime = 10 * time.Minute

	mplsUDPPort = 6635
)

// The datapath passes on so much of an ICMP message: as far as four bytes past the IP header that it quotes.
const (
	ipv4Report = 8 + 20 + 4
	ipv6Report = 8 + 40 + 4
)

func (t *Table) learnMTUs() {
	var record ringbuf.Record
	for t.tooBig.ReadInto(&record) == nil {
		if from, to, mtu := parseTooBig(record.RawSample); mtu >= minLearnedMTU {
			t.learnMTU(from, to, mtu)
		}
	}
}

// parseTooBig returns the addresses of the tunnel packet that an ICMP message says was too long,
// and the MTU. That is zero for any other message.
func parseTooBig(m []byte) (from, to netip.Addr, mtu int) {
	var (
		protocol  byte
		transport []byte
	)
	switch {
	case len(m) == ipv6Report && m[0] == 2:
		from, to = netip.AddrFrom16([16]byte(m[16:])), netip.AddrFrom16([16]byte(m[32:]))
		protocol, transport, mtu = m[14], m[48:], int(min(binary.BigEndian.Uint32(m[4:]), 1<<16))
	case len(m) == ipv4Report && m[0] == 3 && m[1] == 4 && m[8] == 0x45:
		from, to = netip.AddrFrom4([4]byte(m[20:])), netip.AddrFrom4([4]byte(m[24:]))
		protocol, transport, mtu = m[17], m[28:], int(binary.BigEndian.Uint16(m[6:]))
	default:
		return from, to, 0
	}
	// GRE's protocol type lies where UDP's destination port does.
	kind := binary.BigEndian.Uint16(transport[2:])
	inGRE := protocol == unix.IPPROTO_GRE && kind == unix.ETH_P_MPLS_UC
	inUDP := protocol == unix.IPPROTO_UDP && kind == mplsUDPPort
	if inGRE || inUDP {
		return from, to, mtu
	}
	return from, to, 0
}

func (t *Table) learnMTU(from, to netip.Addr, mtu int) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if from != t.config.Source {
		return
	}
	for _, p := range t.peers {
		for _, e := range p.endpoints {
			if e.pathSet.Load().to.Contains(to) && (e.learnedMTU == 0 || mtu < e.learnedMTU) {
				e.learnedMTU, e.learnedAt = mtu, time.Now()
				t.resolve(p)
			}
		}
	}
}

// ExpireMTUs forgets the path MTUs that were learned too long ago.
func (t *Table) ExpireMTUs(now time.Time) {
	t.mu.Lock()
	defer t.mu.Unlock()
	for _, p := range t.peers {
		for _, e := range p.endpoints {
			if e.learnedMTU != 0 && now.Sub(e.learnedAt) >= learnedMTULifetime {
				e.learnedMTU = 0
				t.resolve(p)
			}
		}
	}
}
