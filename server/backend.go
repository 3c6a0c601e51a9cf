package server

import (
	"bytes"
	"encoding/json"
	"errors"

	"vtpe/gen"
	"vtpe/server/internal/auth"
	"vtpe/server/internal/tree"
)

// Backend is the router behind the server. Calls come one at a time.
//
// The tree that it is given fits the schema, has defaults and list keys filled
// in, and must not be changed. A container that holds nothing, or whose when
// statement is false, is nil. An entry or container that a Set did not touch
// keeps its pointer from one tree to the next, so equal pointers mean no change.
type Backend interface {
	// Check refuses a configuration that makes no sense. It has no side effects.
	Check(*gen.Root) error
	// Apply converges on a configuration. If it fails, it has already put
	// everything back.
	Apply(*gen.Root) error
}

// ConfigError is a Backend's error about one place in the configuration. A client
// gets InvalidArgument, and the author of a file the line. Any other error from
// Apply reaches a client as Aborted.
type ConfigError struct {
	Path string // a gNMI string path, with keys
	Err  error
}

func (e *ConfigError) Error() string { return e.Path + ": " + e.Err.Error() }
func (e *ConfigError) Unwrap() error { return e.Err }

// withTreeError wraps f so that its ConfigError is also a tree.Error, which
// the datastore can locate in a file.
func withTreeError(f func(*gen.Root) error) func(*gen.Root) error {
	return func(root *gen.Root) error {
		err := f(root)
		if e, ok := errors.AsType[*ConfigError](err); ok {
			return backendError{err, &tree.Error{Path: e.Path, Err: e.Err}}
		}
		return err
	}
}

// backendError has the text of the Backend's error, and also unwraps to a tree.Error.
type backendError struct {
	error
	place *tree.Error
}

func (e backendError) Unwrap() []error { return []error{e.place, e.error} }

// Load reads a configuration file in YAML or JSON, validates it against the schema
// and then with check, which may be nil, and returns it as canonical RFC 7951
// JSON. That has what the file has, secrets included, and no defaults. An error
// names the line, the path and the cause.
func Load(data []byte, check func(*gen.Root) error) (canonical []byte, err error) {
	root, err := tree.ReadFile(data)
	if err == nil {
		err = root.Finish(nil)
	}
	if err == nil {
		err = auth.CheckPasswords(root)
	}
	if err == nil && check != nil {
		err = withTreeError(check)(root.Bind())
	}
	if err != nil {
		return nil, root.Locate(err)
	}
	var out bytes.Buffer
	err = json.Indent(&out, append(root.IETF(), '\n'), "", "  ")
	return out.Bytes(), err
}
