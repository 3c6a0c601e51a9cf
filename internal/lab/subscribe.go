package lab

import (
	"context"
	"errors"
	"fmt"
	"io"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/value"
	"github.com/openconfig/ygot/ygot"
)

// A Mirror is what a subscriber knows: the leaves that it was sent, less those
// that it was told are deleted.
type Mirror struct {
	mu      sync.Mutex
	leaves  Leaves
	deletes []string
	err     error
}

// Read returns the leaves at and below a path, by a ONCE subscription.
func (c *Client) Read(ctx context.Context, path string) (Leaves, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	m, _, err := c.subscribe(ctx, gnmi.SubscriptionList_ONCE, path, &gnmi.Subscription{})
	if err != nil {
		return nil, err
	}
	return m.leaves, nil
}

// Watch follows a path until ctx ends, sampling at the interval, or on change
// if that is zero. It returns once the mirror is complete.
func (c *Client) Watch(ctx context.Context, path string, interval time.Duration) (*Mirror, error) {
	how := &gnmi.Subscription{Mode: gnmi.SubscriptionMode_ON_CHANGE}
	if interval > 0 {
		how = &gnmi.Subscription{Mode: gnmi.SubscriptionMode_SAMPLE, SampleInterval: uint64(interval)}
	}
	m, stream, err := c.subscribe(ctx, gnmi.SubscriptionList_STREAM, path, how)
	if err != nil {
		return nil, err
	}
	go func() {
		err := m.receiveUntilSync(stream)
		if err == nil {
			err = fmt.Errorf("a second sync_response for %s", path)
		}
		m.mu.Lock()
		defer m.mu.Unlock()
		m.err = err
	}()
	return m, nil
}

func (c *Client) subscribe(
	ctx context.Context, mode gnmi.SubscriptionList_Mode, path string, s *gnmi.Subscription,
) (*Mirror, gnmi.GNMI_SubscribeClient, error) {
	var err error
	if s.Path, err = ygot.StringToStructuredPath(path); err != nil {
		return nil, nil, err
	}
	m := &Mirror{leaves: Leaves{}}
	list := &gnmi.SubscriptionList{Mode: mode, Encoding: gnmi.Encoding_PROTO, Subscription: []*gnmi.Subscription{s}}
	stream, err := c.GNMI.Subscribe(ctx)
	if err == nil {
		err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
		if errors.Is(err, io.EOF) { // the server has ended the stream, and Recv says why
			err = nil
		}
	}
	if err == nil {
		err = m.receiveUntilSync(stream)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("subscribe to %s: %w", path, err)
	}
	return m, stream, nil
}

func (m *Mirror) receiveUntilSync(stream gnmi.GNMI_SubscribeClient) error {
	for {
		response, err := stream.Recv()
		if err != nil || response.GetSyncResponse() {
			return err
		}
		if err := m.apply(response.GetUpdate()); err != nil {
			return err
		}
	}
}

func (m *Mirror) apply(n *gnmi.Notification) error {
	whole := func(p *gnmi.Path) (string, error) {
		return ygot.PathToString(&gnmi.Path{Elem: slices.Concat(n.GetPrefix().GetElem(), p.GetElem())})
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	for _, p := range n.GetDelete() {
		deleted, err := whole(p)
		if err != nil {
			return err
		}
		m.deletes = append(m.deletes, deleted)
		maps.DeleteFunc(m.leaves, func(path string, _ any) bool { return Within(path, deleted) })
	}
	for _, u := range n.GetUpdate() {
		path, err := whole(u.GetPath())
		if err != nil {
			return err
		}
		if m.leaves[path], err = value.ToScalar(u.GetVal()); err != nil {
			return fmt.Errorf("%s: %w", path, err)
		}
	}
	return nil
}

// Leaves returns a copy of the mirror, and an error if its subscription has ended.
func (m *Mirror) Leaves() (Leaves, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return maps.Clone(m.leaves), m.err
}

// Deletes returns the path of every delete so far, in order.
func (m *Mirror) Deletes() []string {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.deletes)
}
