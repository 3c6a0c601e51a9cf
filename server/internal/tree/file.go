package tree

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/openconfig/ygot/ygot"

	"vtpe/server/internal/document"
	"vtpe/server/internal/schema"
)

// ReadFile decodes a configuration file: the tree in YAML or JSON, or what
// "gnmic get" printed. The tree is not yet finished.
func ReadFile(data []byte) (*Node, error) {
	v, err := document.ParseFile(data)
	if err != nil {
		return nil, err
	}
	if v.Kind == document.Array && len(v.Items) > 0 {
		return readGetOutput(v)
	}
	// These hold YAML anchors for use further down.
	v.Items = slices.DeleteFunc(v.Items, func(m *document.Value) bool { return strings.HasPrefix(m.Name, "x-") })
	return Decode(schema.Match{Node: schema.Root()}, v)
}

// readGetOutput reads a list of notifications or, after --values-only, a list
// of values at the root. State in them is passed over.
func readGetOutput(v *document.Value) (*Node, error) {
	root := New()
	add := func(path string, value *document.Value) error {
		m, err := parsePath(path)
		if err != nil {
			return fmt.Errorf("line %d: %w", value.Line, err)
		}
		part, err := decoder{skipState: true}.at(m, value)
		if err != nil {
			return err
		}
		return root.Union(part)
	}
	for _, notification := range v.Items {
		updates := notification.Member("updates")
		if updates == nil {
			if err := add("", notification); err != nil {
				return nil, err
			}
			continue
		}
		for _, update := range updates.Items {
			path, values := update.Member("Path"), update.Member("values")
			if path == nil || values == nil || len(values.Items) != 1 {
				return nil, fmt.Errorf("line %d: want a Path and one value, as gnmic get prints them", update.Line)
			}
			if err := add(path.Text, unwrapLeafList(values.Items[0])); err != nil {
				return nil, err
			}
		}
	}
	return root, nil
}

// unwrapLeafList undoes how gnmic prints a leaf-list that came as PROTO:
// {"element": [{"Value": {"StringVal": "a"}}]}.
func unwrapLeafList(v *document.Value) *document.Value {
	elements := v.Member("element")
	if elements == nil {
		return v
	}
	for i, element := range elements.Items {
		if value := element.Member("Value"); value != nil && len(value.Items) == 1 {
			elements.Items[i] = value.Items[0]
		}
	}
	return elements
}

// parsePath resolves a gNMI string path without wildcards.
func parsePath(text string) (schema.Match, error) {
	path, err := ygot.StringToStructuredPath(text)
	if err != nil {
		return schema.Match{}, err
	}
	return schema.Resolve(path.GetElem())
}

// Locate puts the line before an [Error] about the tree n, which came from a
// file. If the path names nothing that the file has, the line is that of the
// nearest node above it. n is nil if the file could not be decoded.
func (n *Node) Locate(err error) error {
	e, ok := errors.AsType[*Error](err)
	if !ok {
		return err
	}
	line := e.line
	for path := e.Path; line == 0 && n != nil && path != ""; path = path[:max(0, strings.LastIndexByte(path, '/'))] {
		if m, err := parsePath(path); err == nil {
			if found, _ := n.Find(m.Node, m.Keys); found != nil {
				line = int(found.line)
			}
		}
	}
	if line == 0 {
		return err
	}
	return fmt.Errorf("line %d: %w", line, err)
}
