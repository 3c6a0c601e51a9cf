package bench

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"testing"
	"time"

	"vtpe/bgp/wire"
	"vtpe/internal/lab"
	"vtpe/tests/internal/rig"
)

// A client is a BGP session with no RIB.
type client struct {
	net.Conn
	messages *bufio.Scanner
	message  wire.Message
}

// dial connects to a speaker until it has a session.
func dial(b *testing.B, from *lab.Node, to netip.Addr, families ...wire.Code) (c *client) {
	open := wire.Open{AS: lab.AS, ID: from.Address, HoldTime: 3 * time.Minute, AS4: true, Families: families}
	rig.Eventually(b, func() error {
		conn, err := from.Dial(workContext(b), netip.AddrPortFrom(to, 179))
		if err != nil {
			return err
		}
		b.Cleanup(func() { conn.Close() })
		c = newClient(conn)
		_, err = c.Write(wire.AppendKeepalive(open.Append(nil)))
		err = cmp.Or(err, conn.SetDeadline(time.Now().Add(10*time.Minute)))
		for err == nil && c.message.Type != wire.TypeKeepalive {
			err = c.next()
		}
		return err
	})
	go func() {
		for c.send(wire.AppendKeepalive(nil)) == nil {
			time.Sleep(10 * time.Second)
		}
	}()
	return c
}

func newClient(conn net.Conn) *client {
	c := &client{Conn: conn, messages: bufio.NewScanner(conn)}
	c.messages.Buffer(make([]byte, 256<<10), 256<<10)
	c.messages.Split(func(stream []byte, _ bool) (n int, token []byte, err error) {
		c.message, n, err = wire.Cut(stream)
		return n, c.message.Body, err
	})
	return c
}

func (c *client) next() error {
	if !c.messages.Scan() {
		return cmp.Or(c.messages.Err(), io.EOF)
	}
	if c.message.Type == wire.TypeNotification {
		return wire.ParseNotification(c.message.Body)
	}
	return nil
}

func (c *client) send(stream []byte) error {
	_, err := c.Write(stream)
	return err
}

// ignore discards whatever the speaker says from now on.
func (c *client) ignore() { go io.Copy(io.Discard, c) } //nolint:errcheck // it ends with the connection

// receive reads UPDATEs until the tally is at the count.
func (c *client) receive(t *tally, count int) error {
	var u wire.Update
	for t.count != count {
		err := c.next()
		if err == nil && c.message.Type == wire.TypeUpdate {
			err = u.Split(c.message.Body)
			if err == nil {
				err = errors.Join(t.note(u.Unreach.NLRI, false), t.note(u.Reach.NLRI, true))
			}
		}
		if err != nil {
			return fmt.Errorf("with %d routes, on the way to %d: %w", t.count, count, err)
		}
	}
	return nil
}
