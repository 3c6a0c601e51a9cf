package lab

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"time"
)

// Converse keeps one TCP connection to one of the site's addresses busy until stop
// is closed. It sends a block every few milliseconds, and checks that each arrives.
func (h *Host) Converse(ctx context.Context, site *Site, at netip.Addr, stop <-chan struct{}) error {
	listener, err := site.ListenTCP(netip.AddrPortFrom(at, 0))
	if err != nil {
		return err
	}
	defer listener.Close()
	near, err := h.Dial(ctx, listener.Addr().(*net.TCPAddr).AddrPort())
	if err != nil {
		return err
	}
	defer near.Close()
	far, err := listener.Accept()
	if err != nil {
		return err
	}
	defer far.Close()

	random, sent, received := rand.NewChaCha8([32]byte{}), make([]byte, 8<<10), make([]byte, 8<<10)
	for block := 0; ; block++ {
		_, _ = random.Read(sent)
		_ = far.SetReadDeadline(time.Now().Add(time.Minute)) // if it fails, so will the read
		_, err = near.Write(sent)
		if err == nil {
			_, err = io.ReadFull(far, received)
		}
		if err != nil {
			return fmt.Errorf("TCP from %s to %s, in block %d: %w", h.Name, site.Name, block, err)
		}
		if !bytes.Equal(sent, received) {
			return fmt.Errorf("TCP from %s to %s: block %d has changed on the way", h.Name, site.Name, block)
		}
		select {
		case <-stop:
			return nil
		case <-time.After(10 * time.Millisecond):
		}
	}
}
