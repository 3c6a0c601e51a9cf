package lab

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"time"

	"golang.org/x/net/icmp"
	"golang.org/x/net/ipv4"
)

// Ping sends an IPv4 address an echo request every 2 ms, until one is answered.
func (h *Host) Ping(ctx context.Context, to netip.Addr) error {
	var conn *net.IPConn
	err := h.Do(func() (err error) {
		conn, err = net.ListenIP("ip4:icmp", nil)
		return err
	})
	if err != nil {
		return err
	}
	defer conn.Close()
	request, err := (&icmp.Message{Type: ipv4.ICMPTypeEcho, Body: &icmp.Echo{ID: 1}}).Marshal(nil)
	if err != nil {
		return err
	}
	target, reply := &net.IPAddr{IP: to.AsSlice()}, make([]byte, 1500)
	for ctx.Err() == nil {
		_, _ = conn.WriteTo(request, target) // fails while the link is down
		err = conn.SetReadDeadline(time.Now().Add(2 * time.Millisecond))
		for err == nil {
			var from *net.IPAddr
			_, from, err = conn.ReadFromIP(reply)
			if err == nil && from.IP.Equal(target.IP) && reply[0] == byte(ipv4.ICMPTypeEchoReply) {
				return nil
			}
		}
	}
	return fmt.Errorf("%s has no answer to a ping of %s: %w", h.Name, to, context.Cause(ctx))
}
