package server

import (
	"context"
	"errors"
	"io"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/auth"
	"vtpe/server/internal/store"
)

// subscriber serves one Subscribe RPC, all from the RPC's own goroutine.
type subscriber struct {
	*Server
	stream        grpc.ServerStream
	subscriptions []*subscription
	updatesOnly   bool
	config        *store.Snapshot // the latest that this subscriber has seen
	encoder       encoder
}

func (s *Server) subscribe(_ any, stream grpc.ServerStream) error {
	err := (&subscriber{Server: s, stream: stream}).serve()
	if err != nil && stream.Context().Err() == nil {
		// gnmic shows nothing of a refused stream, and quietly tries again.
		s.logFor(stream.Context()).Warn("subscription refused",
			"code", status.Code(err), "cause", status.Convert(err).Message())
	}
	return err
}

func (s *subscriber) serve() error {
	select {
	case s.subscribers <- struct{}{}:
		defer s.release()
	default:
		return status.Errorf(codes.ResourceExhausted, "%d Subscribe RPCs are open, which is the limit", maxSubscribers)
	}
	req := new(gpb.SubscribeRequest)
	if err := s.stream.RecvMsg(req); err != nil && !errors.Is(err, io.EOF) {
		return err
	}
	if err := s.parse(req); err != nil {
		return err
	}
	switch mode := req.GetSubscribe().GetMode(); mode {
	case gpb.SubscriptionList_ONCE:
		return s.sendAll()
	case gpb.SubscriptionList_POLL:
		return s.servePoll()
	case gpb.SubscriptionList_STREAM:
		return s.serveStream()
	default:
		return invalid("unknown subscription mode %d", mode)
	}
}

func (s *subscriber) release() {
	for _, sub := range s.subscriptions {
		s.tracked.Add(-sub.size)
	}
	<-s.subscribers
}

func (s *subscriber) parse(req *gpb.SubscribeRequest) error {
	list := req.GetSubscribe()
	switch {
	case list == nil:
		return invalid("the first message must be a SubscriptionList")
	case len(list.GetSubscription()) == 0:
		return invalid("the SubscriptionList has no subscription; give a path, even if it is just /")
	}
	f, err := readFilter(len(list.GetSubscription()), list.GetEncoding(), list.GetUseModels(), req.GetExtension())
	if err != nil {
		return err
	}
	s.updatesOnly = list.GetUpdatesOnly()
	for _, sub := range list.GetSubscription() {
		matches, err := expand(list.GetPrefix(), sub.GetPath(), codes.Unimplemented)
		if err != nil {
			return err
		}
		var t timing
		if list.GetMode() == gpb.SubscriptionList_STREAM {
			if t, err = timingOf(sub); err != nil {
				return invalid("%s: %v", describePath(list.GetPrefix(), sub.GetPath()), err)
			}
		}
		for _, sel := range selections(matches, f) {
			at := targetOriginOf(list.GetPrefix(), sub.GetPath())
			s.subscriptions = append(s.subscriptions, newSubscription(at, sel, t))
		}
	}
	return nil
}

// refreshConfig moves to the latest configuration, in which the caller may no longer
// be a user.
func (s *subscriber) refreshConfig() error {
	s.config = s.store.Snapshot()
	_, err := s.auth.Authenticate(s.stream.Context(), s.config.Root, auth.FromRPC(s.stream.Context()))
	return err
}

// sendAll sends the present data and then sync_response.
func (s *subscriber) sendAll() error {
	if err := s.refreshConfig(); err != nil {
		return err
	}
	for _, sub := range s.subscriptions {
		how := sendEverything
		if s.updatesOnly {
			how = sendNothing
		}
		if err := s.scan(sub, everything(), how, 0); err != nil {
			return err
		}
	}
	return s.stream.SendMsg(&gpb.SubscribeResponse{Response: &gpb.SubscribeResponse_SyncResponse{SyncResponse: true}})
}

func (s *subscriber) servePoll() error {
	for {
		if err := s.sendAll(); err != nil {
			return err
		}
		req := new(gpb.SubscribeRequest)
		switch err := s.stream.RecvMsg(req); {
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return err
		case req.GetPoll() == nil:
			return invalid("only Poll may follow the SubscriptionList")
		}
	}
}

// rejectFurtherRequests returns a context that ends with the RPC, or with a status as its
// cause if the client of a STREAM sends anything more.
func (s *subscriber) rejectFurtherRequests() context.Context {
	ctx, cancel := context.WithCancelCause(s.stream.Context())
	go func() { // ends with the RPC at the latest
		switch err := s.stream.RecvMsg(new(gpb.SubscribeRequest)); {
		case err == nil:
			cancel(invalid("nothing may follow the SubscriptionList of a STREAM"))
		case !errors.Is(err, io.EOF):
			cancel(err)
		}
	}()
	return ctx
}

func (s *subscriber) send(n *gpb.Notification) error {
	if n == nil {
		return nil
	}
	return s.stream.SendMsg(&gpb.SubscribeResponse{Response: &gpb.SubscribeResponse_Update{Update: n}})
}
