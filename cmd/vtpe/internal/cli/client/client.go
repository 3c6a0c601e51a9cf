package client

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/emptypb"
)

// Options say where the daemon is, how to trust it and who we are.
type Options struct {
	Address string // host, host:port or unix:///path

	CA, Cert, Key string // PEM files
	ServerName    string // that the certificate must have, if not the address's
	SkipVerify    bool
	Plaintext     bool

	Username, Password string

	// Timeout is how long the daemon may be silent. A large table may take longer.
	Timeout time.Duration
}

// Client is a connection to one daemon, which is made again if it breaks.
type Client struct {
	options Options
	conn    *grpc.ClientConn
	failure atomic.Pointer[error] // of the last attempt to connect, which gRPC keeps only as text
}

const (
	maxPaths = 2048    // in one request: the daemon's limit
	window   = 4 << 20 // of flow control, in bytes: wide enough never to stall a large table
)

// New checks the options. It does not connect until there is something to read.
func New(o Options) (*Client, error) {
	switch {
	case o.Timeout <= 0:
		return nil, errors.New("--timeout must be more than zero")
	case strings.ContainsFunc(o.Username+o.Password, func(r rune) bool { return r < ' ' || r > '~' }):
		return nil, errors.New(
			"want a username and password in printable ASCII, which is all that gRPC metadata carries")
	}
	d, err := newDialer(o)
	if err != nil {
		return nil, err
	}
	c := &Client{options: o}
	c.options.Address = d.String()
	c.conn, err = grpc.NewClient("passthrough:///vtpe",
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			conn, err := d.dial(ctx)
			c.failure.Store(&err)
			return conn, err
		}),
		grpc.WithTransportCredentials(insecure.NewCredentials()), // the dialer has seen to TLS
		grpc.WithInitialWindowSize(window), grpc.WithInitialConnWindowSize(window),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           backoff.Config{BaseDelay: time.Second, Multiplier: 1, MaxDelay: time.Second},
			MinConnectTimeout: o.Timeout + 20*time.Second, // so that it is the silence that is reported
		}),
	)
	return c, err
}

// Close ends the connection.
func (c *Client) Close() error { return c.conn.Close() }

// Read visits each entry under the paths, once for each path that has leaves of it.
func (c *Client) Read(ctx context.Context, visit func(Entry), paths ...Path) error {
	for batch := range slices.Chunk(paths, maxPaths) {
		if err := c.subscribe(ctx, visit, batch); err != nil {
			return err
		}
	}
	return nil
}

// ReadMerged is Read for paths that name different parts of the same entries. It
// returns each entry once.
func (c *Client) ReadMerged(ctx context.Context, paths ...Path) (entries []Entry, err error) {
	known := map[string]int{}
	err = c.Read(ctx, func(e Entry) {
		id := e.id()
		if i, ok := known[id]; ok {
			entries[i].leaves = append(entries[i].leaves, e.leaves...)
		} else {
			known[id] = len(entries)
			entries = append(entries, e)
		}
	}, paths...)
	return entries, err
}

func (c *Client) subscribe(ctx context.Context, visit func(Entry), paths []Path) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	idleTimer := time.AfterFunc(c.options.Timeout, func() {
		cancel(fmt.Errorf("%s has not answered for %v; --timeout waits longer", c.options.Address, c.options.Timeout))
	})
	defer idleTimer.Stop()
	if c.options.Username != "" {
		ctx = metadata.AppendToOutgoingContext(ctx, "username", c.options.Username, "password", c.options.Password)
	}

	list := &gnmi.SubscriptionList{Mode: gnmi.SubscriptionList_ONCE, Encoding: gnmi.Encoding_PROTO}
	for _, p := range paths {
		list.Subscription = append(list.Subscription, &gnmi.Subscription{Path: &gnmi.Path{Elem: p}})
	}
	stream, err := gnmi.NewGNMIClient(c.conn).Subscribe(ctx)
	if err != nil {
		return c.describeError(ctx, err)
	}
	// EOF means that the daemon has refused already, and Recv has its reason.
	err = stream.Send(&gnmi.SubscribeRequest{Request: &gnmi.SubscribeRequest_Subscribe{Subscribe: list}})
	if err != nil && !errors.Is(err, io.EOF) {
		return c.describeError(ctx, err)
	}
	d := decoder{paths: map[string]string{}}
	for {
		var raw emptypb.Empty // which keeps every field as it came
		if err := stream.RecvMsg(&raw); err != nil {
			return c.describeError(ctx, err)
		}
		entry, synced, err := d.response(raw.ProtoReflect().GetUnknown())
		switch {
		case err != nil:
			return fmt.Errorf("%s sent a malformed response: %w", c.options.Address, err)
		case synced:
			return nil
		}
		idleTimer.Reset(c.options.Timeout)
		visit(entry)
	}
}

// describeError turns the failure of an RPC into an error for the user.
func (c *Client) describeError(ctx context.Context, err error) error {
	o, s := c.options, status.Convert(err)
	if ctx.Err() != nil {
		return context.Cause(ctx)
	}
	switch failure := c.failure.Load(); {
	case s.Code() == codes.Unauthenticated && o.Username == "":
		return fmt.Errorf("%s wants a login (%s): give --username, and the password in VTPE_PASSWORD",
			o.Address, s.Message())
	case s.Code() == codes.Unauthenticated:
		return fmt.Errorf("%s refused the login of %q: %s", o.Address, o.Username, s.Message())
	case s.Code() == codes.Unimplemented:
		return fmt.Errorf("%s is not vtpe, or an older one than this command: %s", o.Address, s.Message())
	case s.Code() != codes.Unavailable:
		return fmt.Errorf("%s: %s", o.Address, s.Message())
	case failure != nil && *failure != nil:
		return *failure
	case o.Plaintext:
		return fmt.Errorf("%s closed the connection; if it speaks TLS, leave out --plaintext", o.Address)
	}
	return fmt.Errorf("lost the connection to %s: %s", o.Address, s.Message())
}
