package server

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/internal/logging"
	"vtpe/server/internal/auth"
	"vtpe/server/internal/store"
	"vtpe/server/internal/tree"
)

// defaultRollback is the time to confirm a commit that names none.
const defaultRollback = 10 * time.Minute

var errReadOnly = status.Error(codes.PermissionDenied, "this user may only read")

func (s *Server) set(ctx context.Context, req *gpb.SetRequest) (*gpb.SetResponse, error) {
	results := resultsOf(req)
	log := s.logFor(ctx).With("operations", len(results), "paths", describeResults(req.GetPrefix(), results))
	commit, err := commitOf(req)
	if commit != nil {
		log = log.With("commit", truncate(commit.GetId()), "action", actionOf(commit))
	}
	if !callerOf(ctx).CanWrite {
		err = errReadOnly
	}
	if err == nil {
		err = setStatus(s.transact(ctx, req, len(results) > 0, commit))
	}
	if err != nil {
		log.Warn("set refused", "code", status.Code(err), "cause", status.Convert(err).Message())
		return nil, err
	}
	log.InfoContext(logging.Always(ctx), "set")
	return &gpb.SetResponse{Prefix: req.GetPrefix(), Response: results, Timestamp: time.Now().UnixNano()}, nil
}

// authorize runs under the datastore's lock: an earlier Set may have changed the users.
func (s *Server) authorize(ctx context.Context, running *tree.Node) error {
	id, err := s.auth.Authenticate(ctx, running, auth.FromRPC(ctx))
	if err == nil && !id.CanWrite {
		return errReadOnly
	}
	return err
}

func (s *Server) transact(ctx context.Context, req *gpb.SetRequest, edits bool, commit *gnmi_ext.Commit) error {
	// Values are decoded here, before the datastore is locked.
	edit, err := editOf(req)
	switch id := commit.GetId(); {
	case err != nil:
		return err
	case commit == nil && !edits:
		return nil
	case commit == nil:
		return s.store.Set(ctx, edit)
	case commit.GetCommit() != nil:
		// gnmic sends a duration of zero when it was given none.
		within := cmp.Or(commit.GetCommit().GetRollbackDuration().AsDuration(), defaultRollback)
		if within < 0 {
			return invalid("the rollback duration is negative")
		}
		return s.store.Commit(ctx, id, within, edit)
	case edits:
		return invalid("a request to %s a commit cannot also change the configuration", actionOf(commit))
	case commit.GetConfirm() != nil:
		return s.store.Confirm(ctx, id)
	case commit.GetCancel() != nil:
		return s.store.Cancel(ctx, id)
	default:
		within := commit.GetSetRollbackDuration().GetRollbackDuration().AsDuration()
		if within <= 0 {
			return invalid("the new rollback duration must be above zero; to roll back now, cancel")
		}
		return s.store.Extend(ctx, id, within)
	}
}

func commitOf(req *gpb.SetRequest) (commit *gnmi_ext.Commit, err error) {
	for _, e := range req.GetExtension() {
		switch c := e.GetCommit(); {
		case c == nil:
			return nil, refuseExtension(e)
		case commit != nil:
			return nil, invalid("the commit extension is given twice")
		case c.GetId() == "":
			return nil, invalid("a commit needs an id; with gnmic, give --commit-id on the command line")
		case c.GetAction() == nil:
			return nil, invalid("the commit extension has no action")
		default:
			commit = c
		}
	}
	return commit, nil
}

func actionOf(c *gnmi_ext.Commit) string {
	switch {
	case c.GetCommit() != nil:
		return "start"
	case c.GetConfirm() != nil:
		return "confirm"
	case c.GetCancel() != nil:
		return "cancel"
	}
	return "extend"
}

// resultsOf lists a request's operations in the order in which they apply.
func resultsOf(req *gpb.SetRequest) (results []*gpb.UpdateResult) {
	for _, path := range req.GetDelete() {
		results = append(results, &gpb.UpdateResult{Path: path, Op: gpb.UpdateResult_DELETE})
	}
	add := func(op gpb.UpdateResult_Operation, updates []*gpb.Update) {
		for _, u := range updates {
			results = append(results, &gpb.UpdateResult{Path: cmp.Or(u.GetPath(), new(gpb.Path)), Op: op})
		}
	}
	add(gpb.UpdateResult_REPLACE, req.GetReplace())
	add(gpb.UpdateResult_UPDATE, req.GetUpdate())
	add(gpb.UpdateResult_UNION_REPLACE, req.GetUnionReplace())
	return results
}

// describeResults names the first few operations for the log, without values.
func describeResults(prefix *gpb.Path, results []*gpb.UpdateResult) string {
	const limit = 8
	var parts []string
	for _, r := range results[:min(len(results), limit)] {
		parts = append(parts, strings.ToLower(r.GetOp().String())+" "+describePath(prefix, r.GetPath()))
	}
	if len(results) > limit {
		parts = append(parts, "...")
	}
	return strings.Join(parts, ", ")
}

func setStatus(err error) error {
	is := func(targets ...error) bool {
		return slices.ContainsFunc(targets, func(target error) bool { return errors.Is(err, target) })
	}
	switch _, isStatus := status.FromError(err); {
	case isStatus:
		return err
	case errors.As(err, new(store.ApplyError)) && !errors.As(err, new(*tree.Error)):
		return status.Error(codes.Aborted, err.Error())
	case is(store.ErrPending, store.ErrNotPending):
		return status.Error(codes.FailedPrecondition, err.Error())
	case is(context.Canceled, context.DeadlineExceeded):
		return status.FromContextError(err).Err()
	}
	return status.Error(codes.InvalidArgument, err.Error())
}
