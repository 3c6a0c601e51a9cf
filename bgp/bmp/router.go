package bmp

import (
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"strings"
	"time"
	"unicode"

	gobmp "github.com/osrg/gobgp/v3/pkg/packet/bmp"
)

// RouterState is what a collector knows of a router's session.
type RouterState struct {
	Address           netip.Addr
	Name, Description string // sysName and sysDescr
	Since             time.Time
	Labels            int
	Messages          Counts
	LastError         string // what was wrong with the last malformed message
}

// Counts are messages, each counted under one heading.
type Counts struct {
	ByType    [gobmp.BMP_MSG_ROUTE_MIRRORING + 1]uint64 // those of RFC 7854
	Label     uint64
	Unknown   uint64 // of another type, or label messages of another mode
	Malformed uint64 // label messages that could not be read
}

// router is one session. Collector.mu guards it.
type router struct {
	RouterState
	conn net.Conn

	// Each is the inverse of the other.
	labels   map[Mapping]uint32
	mappings map[uint32]Mapping
}

func newRouter(conn net.Conn, from netip.Addr) *router {
	return &router{
		RouterState: RouterState{Address: from, Since: time.Now()},
		conn:        conn,
		labels:      map[Mapping]uint32{},
		mappings:    map[uint32]Mapping{},
	}
}

func (c *Collector) serve(r *router) {
	stream := newReader(r.conn)
	for more := true; more; {
		more = c.step(r, stream)
	}
}

// step handles one message, and reports whether the session goes on.
func (c *Collector) step(r *router, stream *reader) bool {
	kind, body, err := stream.next()
	c.mu.Lock()
	defer c.mu.Unlock()
	switch {
	case c.routers[r.Address] != r:
		return false
	case errors.Is(err, io.EOF):
		err = errors.New("it closed the connection")
	case err == nil:
		err = c.receive(r, kind, body)
	}
	if err != nil {
		c.drop(r, err)
	}
	return err == nil
}

func (c *Collector) receive(r *router, kind uint8, body []byte) error {
	switch {
	case int(kind) < len(r.Messages.ByType):
		r.Messages.ByType[kind]++
	case kind == c.config.LabelType:
		return c.receiveLabel(r, body)
	default:
		r.Messages.Unknown++ // RFC 7854 section 4.1
	}
	switch kind {
	case gobmp.BMP_MSG_INITIATION:
		r.Name = text(findTLV(body, gobmp.BMP_INIT_TLV_TYPE_SYS_NAME))
		r.Description = text(findTLV(body, gobmp.BMP_INIT_TLV_TYPE_SYS_DESCR))
		c.changed(r.Address, 0)
	case gobmp.BMP_MSG_TERMINATION:
		return errors.New("it sent a Termination message")
	}
	return nil
}

func (c *Collector) receiveLabel(r *router, body []byte) error {
	m, label, err := parseLabel(body)
	switch {
	case errors.Is(err, errUnknownMode):
		r.Messages.Unknown++
		return nil
	case err != nil:
		r.LastError = err.Error()
		r.Messages.Malformed++
		if r.Messages.Malformed == 1 {
			c.log.Warn("skipping malformed BMP label messages", "router", r.Address, "cause", err)
		}
		return nil
	}
	r.Messages.Label++
	if r.labels[m] == label {
		return nil
	}
	c.forget(r, r.labels[m])
	if label == 0 {
		return nil
	}
	// A label has one meaning. Steering by an older one would send traffic to the wrong place.
	c.forget(r, label)
	if len(r.labels) >= c.config.MaxLabels {
		return fmt.Errorf("it has more than %d labels", c.config.MaxLabels)
	}
	r.labels[m], r.mappings[label] = label, m
	c.changed(r.Address, label)
	return nil
}

func (c *Collector) forget(r *router, label uint32) {
	if m, ok := r.mappings[label]; ok {
		delete(r.labels, m)
		delete(r.mappings, label)
		c.changed(r.Address, label)
	}
}

// drop ends a session and forgets all that came by it.
func (c *Collector) drop(r *router, cause error) {
	delete(c.routers, r.Address)
	r.conn.Close()
	for label := range r.mappings {
		c.changed(r.Address, label)
	}
	c.changed(r.Address, 0)
	c.log.Info("a BMP router has gone", "router", r.Address, "labels", len(r.labels), "cause", cause)
}

// text makes a router's bytes fit for a YANG string and for a terminal.
func text(b []byte) string {
	return strings.Map(func(r rune) rune {
		if unicode.IsPrint(r) {
			return r
		}
		return ' '
	}, string(b))
}
