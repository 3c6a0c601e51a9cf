package lab

import (
	"context"
	"net"
	"testing"

	"github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"
)

func TestReadGivesTheStatusOfARefusedStream(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	server := grpc.NewServer()
	gnmi.RegisterGNMIServer(server, gnmi.UnimplementedGNMIServer{})
	go func() { _ = server.Serve(listener) }()
	defer server.Stop()
	conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()))
	must(t, err)
	defer conn.Close()

	client := &Client{GNMI: slowSender{gnmi.NewGNMIClient(conn)}}
	if _, err := client.Read(t.Context(), "/"); status.Code(err) != codes.Unimplemented {
		t.Errorf("got %v, want the status Unimplemented", err)
	}
}

// slowSender lets the server's refusal arrive before the request is sent.
type slowSender struct{ gnmi.GNMIClient }

func (c slowSender) Subscribe(ctx context.Context, options ...grpc.CallOption) (gnmi.GNMI_SubscribeClient, error) {
	stream, err := c.GNMIClient.Subscribe(ctx, options...)
	if err == nil {
		_, err = stream.Header()
	}
	return stream, err
}
