package server

import (
	"cmp"
	"errors"
	"slices"
	"strings"

	gpb "github.com/openconfig/gnmi/proto/gnmi"
	"github.com/openconfig/gnmi/proto/gnmi_ext"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"vtpe/server/internal/schema"
)

// encodings are those of Get and Subscribe.
var encodings = []gpb.Encoding{gpb.Encoding_JSON, gpb.Encoding_JSON_IETF, gpb.Encoding_PROTO}

func invalid(format string, args ...any) error {
	return status.Errorf(codes.InvalidArgument, format, args...)
}

// fullPath joins a request's prefix and path. unknown is the code for what the
// schema does not have, on which reads and Set differ.
func fullPath(prefix, path *gpb.Path, unknown codes.Code) ([]*gpb.PathElem, error) {
	for _, p := range []*gpb.Path{prefix, path} {
		//nolint:staticcheck // if it were ignored, the path would pass for the root
		if len(p.GetElem()) == 0 && len(p.GetElement()) > 0 {
			return nil, invalid("a path uses the deprecated field element; use elem")
		}
	}
	elems := slices.Concat(prefix.GetElem(), path.GetElem())
	switch origin := cmp.Or(prefix.GetOrigin(), path.GetOrigin()); {
	case prefix.GetOrigin() != "" && path.GetOrigin() != "":
		return nil, invalid("the origin may be in the prefix or in the path, not in both")
	case origin == "" || origin == "openconfig":
	case !isModule(origin) && !strings.HasPrefix(origin, "openconfig-"):
		return nil, status.Errorf(unknown, "unknown origin %.64q; the only one is openconfig", origin)
	case len(elems) == 0 || schema.HasWildcard(elems[:1]):
		// It stands for a prefix on the first name. Without that name, a
		// replace or delete would reach into the other modules.
		return nil, invalid("with the module %.64q as origin, the path must name a top-level node", origin)
	}
	return elems, nil
}

func pathError(err error, unknown codes.Code) error {
	if errors.As(err, new(schema.UnknownError)) {
		return status.Error(unknown, err.Error())
	}
	return status.Error(codes.InvalidArgument, err.Error())
}

// expand returns the nodes that a path with wildcards names.
func expand(prefix, path *gpb.Path, unknown codes.Code) ([]schema.Match, error) {
	elems, err := fullPath(prefix, path, unknown)
	if err != nil {
		return nil, err
	}
	matches, err := schema.Expand(elems)
	if err != nil {
		return nil, pathError(err, unknown)
	}
	return matches, nil
}

func isModule(name string) bool {
	return slices.ContainsFunc(schema.Get().Modules, func(m schema.Module) bool { return m.Name == name })
}

// readFilter checks what Get and Subscribe have in common.
func readFilter(
	paths int, encoding gpb.Encoding, models []*gpb.ModelData, extensions []*gnmi_ext.Extension,
) (f filter, err error) {
	if paths > maxPaths {
		return f, status.Errorf(codes.ResourceExhausted,
			"%d paths, where the limit is %d; use wildcards", paths, maxPaths)
	}
	if !slices.Contains(encodings, encoding) {
		return f, status.Errorf(codes.Unimplemented, "unsupported encoding %v; use one of %v", encoding, encodings)
	}
	for _, m := range models {
		if !isModule(m.GetName()) {
			return f, status.Errorf(codes.Unimplemented, "unknown model %.64q; Capabilities lists them", m.GetName())
		}
		if !slices.Contains(f.models, m.GetName()) {
			f.models = append(f.models, m.GetName())
		}
	}
	for _, e := range extensions {
		if e.GetDepth() == nil {
			return f, refuseExtension(e)
		}
		f.depth = e.GetDepth().GetLevel()
	}
	return f, nil
}

func refuseExtension(e *gnmi_ext.Extension) error {
	switch {
	case e.GetDepth() != nil:
		return invalid("the depth extension is for Get and Subscribe")
	case e.GetCommit() != nil:
		return invalid("the commit extension is for Set")
	}
	return status.Error(codes.Unimplemented, "unsupported extension; there are commit and depth")
}
