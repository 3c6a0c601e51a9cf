package document

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"go.yaml.in/yaml/v3"
)

var unknownAnchor = regexp.MustCompile(`unknown anchor '(.*)' referenced`)

// commonMistakes are causes of syntax errors that the parser does not name.
var commonMistakes = []struct {
	pattern *regexp.Regexp
	hint    string
}{
	{regexp.MustCompile(`(?m)^ *\t`), "is indented with a tab; YAML needs spaces"},
	{regexp.MustCompile("(?m)^```"), "is a Markdown fence; remove it"},
	{regexp.MustCompile(`\x{A0}`), "has a no-break space; type an ordinary one"},
}

func parseYAML(data []byte) (*Value, error) {
	// The parser builds all its nodes before any can be counted.
	if bytes.Count(data, []byte{','})+bytes.Count(data, []byte{'\n'}) > maxValues {
		return nil, fmt.Errorf("the document has more than %d lines and values", maxValues)
	}
	var found *Value
	b := budget(maxValues)
	for dec := yaml.NewDecoder(bytes.NewReader(data)); ; {
		var doc yaml.Node
		if err := dec.Decode(&doc); errors.Is(err, io.EOF) {
			break
		} else if err != nil {
			return nil, yamlError(data, err)
		}
		v, err := b.convert(doc.Content[0], 0)
		switch {
		case err != nil:
			return nil, err
		case v.Kind == Blank:
		case found != nil:
			return nil, fmt.Errorf("line %d: a second YAML document; a file holds one configuration", v.Line)
		default:
			found = v
		}
	}
	if found == nil {
		return nil, errors.New("the file is empty; write {} for an empty configuration")
	}
	return found, nil
}

// yamlError gives every error a line, and none a part of the input.
func yamlError(data []byte, err error) error {
	text := strings.TrimPrefix(err.Error(), "yaml: ")
	if m := unknownAnchor.FindStringSubmatch(text); m != nil {
		line := lineAt(data, max(0, bytes.Index(data, []byte("*"+m[1]))))
		return fmt.Errorf("line %d: an alias without an anchor; quote a value that starts with *", line)
	}
	if !strings.HasPrefix(text, "line ") {
		text = "line 1: " + text
	}
	for _, s := range commonMistakes {
		if at := s.pattern.FindIndex(data); at != nil {
			return fmt.Errorf("%s (line %d %s)", text, lineAt(data, at[0]), s.hint)
		}
	}
	return errors.New(text)
}

func (b *budget) convert(n *yaml.Node, depth int) (*Value, error) {
	if err := b.spend(n.Line, depth); err != nil {
		return nil, err
	}
	if n.Style&yaml.TaggedStyle != 0 && (!strings.HasPrefix(n.Tag, "!!") || n.Tag == "!!binary") {
		return nil, fmt.Errorf(
			"line %d: YAML tags are not supported; quote a value that starts with an exclamation mark", n.Line)
	}
	v := &Value{Line: n.Line, Text: n.Value}
	switch {
	case n.Kind == yaml.AliasNode:
		return b.convert(n.Alias, depth+1)
	case n.Kind == yaml.MappingNode:
		v.Kind = Object
		return v, b.members(v, n, depth+1)
	case n.Kind == yaml.SequenceNode:
		v.Kind = Array
		for _, c := range n.Content {
			item, err := b.convert(c, depth+1)
			if err != nil {
				return nil, err
			}
			v.Items = append(v.Items, item)
		}
	case n.Style != 0:
		v.Kind = Quoted
	case n.Value == "":
		v.Kind = Blank
	case n.Tag != "!!null":
		v.Kind = Bare
	}
	return v, nil
}

// members fills an object. What a merge key (<<) brings in yields to the
// mapping's own members, and to what was merged before it.
func (b *budget) members(v *Value, n *yaml.Node, depth int) error {
	var merged []*Value
	for i := 0; i < len(n.Content); i += 2 {
		key := n.Content[i]
		if key.Kind != yaml.ScalarNode {
			return fmt.Errorf("line %d: a key must be a plain name", key.Line)
		}
		item, err := b.convert(n.Content[i+1], depth)
		switch {
		case err != nil:
			return err
		case key.Tag != "!!merge":
			item.Name, item.Line = key.Value, key.Line
			v.Items = append(v.Items, item)
		case item.Kind == Array:
			merged = append(merged, item.Items...)
		default:
			merged = append(merged, item)
		}
	}
	if len(merged) == 0 {
		return nil
	}
	from := map[string]*Value{}
	for _, item := range v.Items {
		from[item.Name] = v
	}
	for _, source := range merged {
		if source.Kind != Object {
			return fmt.Errorf("line %d: << merges mappings, not %s", source.Line, source.Kind)
		}
		for _, item := range source.Items {
			if from[item.Name] == nil || from[item.Name] == source {
				from[item.Name] = source
				v.Items = append(v.Items, item)
			}
		}
	}
	return nil
}
