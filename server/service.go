package server

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/ygot/ygot"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	_ "google.golang.org/grpc/encoding/gzip" // for clients that compress
	"google.golang.org/grpc/keepalive"
	"google.golang.org/grpc/peer"
	"google.golang.org/grpc/reflection"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/auth"
)

// newGRPC registers every method as a stream, which is the same on the wire.
// gRPC reads a unary request before any interceptor runs; this way nobody makes
// the server take in a large message without having logged in.
func (s *Server) newGRPC(creds credentials.TransportCredentials) *grpc.Server {
	g := grpc.NewServer(
		grpc.Creds(creds),
		grpc.StreamInterceptor(s.authenticate),
		grpc.MaxRecvMsgSize(maxMessageBytes),
		grpc.MaxHeaderListSize(maxHeaderBytes),
		grpc.MaxConcurrentStreams(maxStreams),
		grpc.ConnectionTimeout(10*time.Second),
		grpc.KeepaliveParams(keepalive.ServerParameters{Time: time.Minute}), // frees a vanished subscriber's place
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{
			MinTime: 5 * time.Second, PermitWithoutStream: true,
		}),
		grpc.WaitForHandlers(true),
	)
	g.RegisterService(&grpc.ServiceDesc{
		ServiceName: gpb.GNMI_ServiceDesc.ServiceName,
		Metadata:    gpb.GNMI_ServiceDesc.Metadata,
		Streams: []grpc.StreamDesc{
			{StreamName: "Capabilities", Handler: unary(s, s.capabilities), ServerStreams: true},
			{StreamName: "Get", Handler: unary(s, s.get), ServerStreams: true},
			{StreamName: "Set", Handler: unary(s, s.set), ServerStreams: true},
			{StreamName: "Subscribe", Handler: s.subscribe, ServerStreams: true, ClientStreams: true},
		},
	}, nil)
	s.registerHealth(g)
	reflection.Register(g)
	return g
}

// unary checks the login again once the request has come. A client can put that
// off for as long as it likes, and may no longer be a user by then.
func unary[Request, Response any](
	s *Server, answer func(context.Context, *Request) (*Response, error),
) grpc.StreamHandler {
	return func(_ any, stream grpc.ServerStream) error {
		req := new(Request)
		if err := stream.RecvMsg(req); err != nil {
			return err
		}
		ctx, err := s.identify(stream.Context())
		if err != nil {
			return err
		}
		resp, err := answer(ctx, req)
		if err != nil {
			return err
		}
		return stream.SendMsg(resp)
	}
}

type callerKey struct{}

func callerOf(ctx context.Context) auth.Identity {
	id, _ := ctx.Value(callerKey{}).(auth.Identity)
	return id
}

type identifiedStream struct {
	grpc.ServerStream
	ctx context.Context
}

func (s identifiedStream) Context() context.Context { return s.ctx }

func (s *Server) authenticate(
	srv any, stream grpc.ServerStream, _ *grpc.StreamServerInfo, handle grpc.StreamHandler,
) error {
	ctx, err := s.identify(stream.Context())
	if err != nil {
		return err
	}
	return handle(srv, identifiedStream{stream, ctx})
}

// identify adds the caller, as the running configuration knows it, to an RPC's context.
func (s *Server) identify(ctx context.Context) (context.Context, error) {
	id, err := s.auth.Authenticate(ctx, s.store.Snapshot().Root, auth.FromRPC(ctx))
	ctx = context.WithValue(ctx, callerKey{}, id)
	if err != nil {
		method, _ := grpc.Method(ctx)
		s.logFor(ctx).Warn("login refused", "rpc", method, "cause", status.Convert(err).Message())
	}
	return ctx, err
}

// logFor returns a logger that names the caller of an RPC.
func (s *Server) logFor(ctx context.Context) *slog.Logger {
	log := s.log.With("user", callerOf(ctx).Name)
	if p, ok := peer.FromContext(ctx); ok {
		log = log.With("peer", p.Addr.String())
	}
	return log
}

// describePath writes a client's path, which may be malformed, for people.
func describePath(prefix, path *gpb.Path) string {
	text, err := ygot.PathToString(&gpb.Path{Elem: slices.Concat(prefix.GetElem(), path.GetElem())})
	if err != nil {
		return "(a malformed path)"
	}
	return truncate(text)
}

func truncate(text string) string {
	const limit = 400
	if len(text) > limit {
		return strings.ToValidUTF8(text[:limit], "") + "..."
	}
	return text
}
