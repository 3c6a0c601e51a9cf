package lab

import (
	"context"
	"fmt"
	"hash/crc32"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"

	"golang.org/x/sync/errgroup"
)

// Transfer sends size random octets by TCP to one of the site's addresses,
// and checks that the site received just those.
func (h *Host) Transfer(ctx context.Context, site *Site, at netip.Addr, size int64) error {
	listener, err := site.ListenTCP(netip.AddrPortFrom(at, 0))
	if err != nil {
		return err
	}
	port := listener.Addr().(*net.TCPAddr).AddrPort().Port()

	// Wait ends ctx too, which closes all three sockets.
	group, ctx := errgroup.WithContext(ctx)
	closeAtEnd := func(c io.Closer) { context.AfterFunc(ctx, func() { c.Close() }) }
	closeAtEnd(listener)

	sent, received := crc32.NewIEEE(), crc32.NewIEEE()
	var arrived int64
	group.Go(func() error {
		conn, err := h.Dial(ctx, netip.AddrPortFrom(at, port))
		if err != nil {
			return err
		}
		defer conn.Close()
		closeAtEnd(conn)
		return writeRandom(io.MultiWriter(conn, sent), size)
	})
	group.Go(func() error {
		conn, err := listener.Accept()
		if err != nil {
			return err
		}
		closeAtEnd(conn)
		arrived, err = io.Copy(received, conn)
		return err
	})
	if err := group.Wait(); err != nil {
		return fmt.Errorf("TCP from %s to %s at %s, after %d of %d octets: %w",
			h.Name, site.Name, at, arrived, size, err)
	}
	if arrived != size || sent.Sum32() != received.Sum32() {
		return fmt.Errorf("TCP from %s to %s: sent %d octets with CRC %08x, received %d with %08x",
			h.Name, site.Name, size, sent.Sum32(), arrived, received.Sum32())
	}
	return nil
}

// writeRandom repeats one random block: making fresh octets would take longer
// than sending them.
func writeRandom(w io.Writer, size int64) error {
	block := make([]byte, 131071) // a prime, so that no two segments line up
	_, _ = rand.NewChaCha8([32]byte{}).Read(block)
	for size > 0 {
		n, err := w.Write(block[:min(size, int64(len(block)))])
		if err != nil {
			return err
		}
		size -= int64(n)
	}
	return nil
}
