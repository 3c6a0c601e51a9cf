package lab

import (
	"context"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"net"
	"net/netip"
	"time"

	"github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc"
	"google.golang.org/grpc/backoff"
	"google.golang.org/grpc/credentials"
)

// gnmiAddress is where a daemon listens by default, inside its namespace.
var gnmiAddress = netip.MustParseAddrPort("127.0.0.1:57400")

// A Client speaks gNMI to the daemon of one node. Paths are gNMI path strings.
type Client struct {
	// GNMI is there for requests that the methods do not make.
	GNMI gnmi.GNMIClient

	conn *grpc.ClientConn
}

func (n *Node) newClient() (*Client, error) {
	retry := backoff.Config{BaseDelay: 20 * time.Millisecond, Multiplier: 1.5, MaxDelay: 200 * time.Millisecond}
	conn, err := grpc.NewClient("passthrough:///"+gnmiAddress.String(),
		grpc.WithContextDialer(func(ctx context.Context, _ string) (net.Conn, error) {
			return n.Dial(ctx, gnmiAddress)
		}),
		// The daemon makes its own certificate, and only it can listen in there.
		grpc.WithTransportCredentials(credentials.NewTLS(&tls.Config{InsecureSkipVerify: true})),
		grpc.WithConnectParams(grpc.ConnectParams{
			Backoff:           retry,
			MinConnectTimeout: time.Minute,
		}),
	)
	if err != nil {
		return nil, err
	}
	c := &Client{GNMI: gnmi.NewGNMIClient(conn), conn: conn}
	n.lab.onClose(c.close)
	return c, nil
}

func (c *Client) close() { c.conn.Close() }

func (c *Client) awaitTarget(ctx context.Context) error {
	_, err := c.GNMI.Capabilities(ctx, &gnmi.CapabilityRequest{}, grpc.WaitForReady(true))
	return err
}

// An Edit is one operation of a Set.
type Edit func(*gnmi.SetRequest) error

// Update merges a value, as encoding/json writes it, into the path.
func Update(path string, value any) Edit {
	return func(r *gnmi.SetRequest) error { return appendUpdate(&r.Update, path, value) }
}

// Replace puts a value, as encoding/json writes it, in the place of the path.
func Replace(path string, value any) Edit {
	return func(r *gnmi.SetRequest) error { return appendUpdate(&r.Replace, path, value) }
}

// Delete removes the path.
func Delete(path string) Edit {
	return func(r *gnmi.SetRequest) error {
		p, err := ygot.StringToStructuredPath(path)
		r.Delete = append(r.Delete, p)
		return err
	}
}

func appendUpdate(updates *[]*gnmi.Update, path string, value any) error {
	p, err := ygot.StringToStructuredPath(path)
	if err != nil {
		return err
	}
	text, err := json.Marshal(value)
	typed := &gnmi.TypedValue{Value: &gnmi.TypedValue_JsonVal{JsonVal: text}}
	*updates = append(*updates, &gnmi.Update{Path: p, Val: typed})
	return err
}

// Set makes the edits in one transaction.
func (c *Client) Set(ctx context.Context, edits ...Edit) error {
	request := &gnmi.SetRequest{}
	for _, edit := range edits {
		if err := edit(request); err != nil {
			return err
		}
	}
	_, err := c.GNMI.Set(ctx, request)
	return err
}

// Document gets the whole tree, or one kind of data in it, as RFC 7951 JSON.
func (c *Client) Document(ctx context.Context, kind gnmi.GetRequest_DataType) ([]byte, error) {
	request := &gnmi.GetRequest{Path: []*gnmi.Path{{}}, Type: kind, Encoding: gnmi.Encoding_JSON_IETF}
	response, err := c.GNMI.Get(ctx, request)
	if err != nil {
		return nil, err
	}
	if n := response.GetNotification(); len(n) == 1 && len(n[0].GetUpdate()) == 1 {
		return n[0].GetUpdate()[0].GetVal().GetJsonIetfVal(), nil
	}
	return nil, fmt.Errorf("the root came as other than one update: %v", response)
}
