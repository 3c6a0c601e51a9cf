package fib

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
)

const moreFragments = 0x2000

// withOptions returns an IPv4 packet with these options, and with place as its flags and fragment offset.
func (p packet) withOptions(options []byte, place uint16) []byte {
	p.payload = slices.Concat(options, p.payload)
	ip := p.bytes()
	ip[0] += byte(len(options) / 4)
	binary.BigEndian.PutUint32(ip[4:], 0xabcd<<16|uint32(place))
	clear(ip[10:12])
	binary.BigEndian.PutUint16(ip[10:], checksum(ip[:20+len(options)]))
	return ip
}

func TestFragmentsAreAsRFC791Has(t *testing.T) {
	// Record route goes in the first fragment alone, and router alert in all.
	first := []byte{1, 7, 7, 4, 1, 2, 3, 4, 0x94, 4, 0, 0, 0, 0, 0, 0}
	later := []byte{1, 1, 1, 1, 1, 1, 1, 1, 0x94, 4, 0, 0, 0, 0, 0, 0}
	isolated(t, func(r *rig) {
		r.ip("link set red mtu 20000", "link set blue mtu 20000")
		r.start()
		random := rand.New(rand.NewPCG(2, 2))
		for range 12 {
			mtu := []int{1468, 1280 + random.IntN(188)}[random.IntN(2)]
			r.ip(fmt.Sprint("link set core mtu ", mtu+32))
			r.eventually("the MTU is known", func() bool { return r.Peers()[0].MTU == mtu })
			r.flush()
			for range 10 {
				options := []int{0, len(first)}[random.IntN(2)]
				step := (mtu - 20 - options) &^ 7
				lengths := []int{mtu + 1, mtu + step, mtu + step + 1, mtu + 1 + random.IntN(18000)}
				p := outbound[0].withRandomPayload(random, lengths[random.IntN(4)]-options)
				place := []uint16{0, 185, moreFragments, moreFragments | 185}[random.IntN(4)]
				r.red.send(frame(0x0800, p.withOptions(first[:options], place)))

				for at, carried := 0, first; at < len(p.payload); carried = later {
					piece, flags := p.withTTL(63), place+uint16(at/8)
					piece.payload = p.payload[at:]
					if 20+options+len(piece.payload) > mtu {
						piece.payload, flags = piece.payload[:step], flags|moreFragments
					}
					got, want := r.core.next()[32:], piece.withOptions(carried[:options], flags)
					if !bytes.Equal(got, want) {
						r.Fatalf("at %d of %d, MTU %d:\n got %x\nwant %x", at, len(p.payload), mtu, got, want)
					}
					at += len(piece.payload)
				}
			}
		}
	})
}

func TestAFragmentedPingIsAnsweredFragmentByFragment(t *testing.T) {
	isolated(t, func(r *rig) {
		r.start()
		for _, p := range outbound {
			request := p.pick("198.18.1.1", "2001:db8:1::1").icmp(8, 128)
			reply := request.reversed().icmp(0, 129)
			fragments := func(p packet) (head, tail []byte) {
				rest := p
				rest.payload = make([]byte, 5) // which adds nothing to an IPv4 sum
				if !p.is6() {
					return p.withOptions(nil, moreFragments), rest.withOptions(nil, 1)
				}
				p.protocol, p.payload = 44, append([]byte{58, 0, 0, 1, 1, 2, 3, 4}, p.payload...)
				rest.protocol, rest.payload = 44, append([]byte{58, 0, 0, 8, 1, 2, 3, 4}, rest.payload...)
				return p.bytes(), rest.bytes()
			}
			etherType := binary.BigEndian.Uint16(p.frame()[12:])
			head, tail := fragments(request)
			wantHead, wantTail := fragments(reply)
			r.red.send(frame(etherType, tail)) // of no request that has come
			r.red.send(frame(etherType, head))
			r.red.send(frame(etherType, tail))
			r.red.expect("the first fragment", wantHead)
			r.red.expect("the second", wantTail)
		}
	})
}
