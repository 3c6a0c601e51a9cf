package main

import (
	"bytes"
	"fmt"
	"strings"

	"vtpe/server/internal/schema"
)

const introduction = `<!-- Generated from the modules in yang/ by go generate. Do not edit. -->

# Paths

Every leaf of the configuration and of the state, by the list entry or top-level container that holds it.
A leaf under ` + "`config`" + ` can be written, ` +
	`and has a read-only twin under the ` + "`state`" + ` beside it, which is not
listed again. The other leaves under ` + "`state`" + ` are read-only. ` + "`[]`" + ` marks a leaf-list.
`

// reference returns docs/paths.md.
func reference(owners []*schema.Node) []byte {
	page := bytes.NewBufferString(introduction)
	for _, owner := range owners {
		writeOwner(page, owner)
	}
	return page.Bytes()
}

func writeOwner(page *bytes.Buffer, owner *schema.Node) {
	keys := make([]string, len(owner.PathKeys))
	for i := range keys {
		keys[i] = "*"
	}
	path := owner.Format(keys)
	heading := owner.Path
	if outer := owner.Parent.Owner; outer != nil && outer.Kind == schema.List {
		heading = "…/" + outer.Name + strings.TrimPrefix(owner.Path, outer.Path)
	}
	fmt.Fprintf(page, "\n## %s\n\n    %s\n\n%s%s\n\n", heading, path, owner.Description, conditions(owner, nil))
	page.WriteString("| Leaf | Type | Default | Description |\n|---|---|---|---|\n")
	for _, leaf := range owner.Leaves {
		if leaf.ConfigLeaf == nil {
			writeLeaf(page, leaf)
		}
	}
}

func writeLeaf(page *bytes.Buffer, leaf *schema.Node) {
	name, kind, fallback := leaf.PathFrom(leaf.Owner), leaf.Type.String(), ""
	if leaf.Kind == schema.LeafList {
		name += "[]"
	}
	if leaf.Units != "" {
		kind += ", in " + leaf.Units
	}
	isKey := leaf.IsKey()
	for _, key := range leaf.Owner.Keys {
		isKey = isKey || key.ConfigLeaf == leaf
	}
	switch {
	case isKey:
		fallback = "the key"
	case leaf.Mandatory:
		fallback = "required"
	case leaf.Default != nil:
		fallback = "`" + schema.Text(leaf.Default) + "`"
	}
	description := leaf.Description + conditions(leaf, leaf.Owner)
	if leaf.Secret {
		description += " A secret."
	}
	fmt.Fprintf(page, "| `%s` | %s | %s | %s |\n", name, strings.ReplaceAll(kind, "|", " or "), fallback, description)
}

// conditions states the when statements from n up to, but without, top.
func conditions(n, top *schema.Node) (text string) {
	for ; n != top; n = n.Parent {
		if n.When != nil {
			text += fmt.Sprintf(" Only where the %s's %s is %s.", n.Parent.Name, n.When.Leaf.Name, n.When.Is)
		}
	}
	return text
}
