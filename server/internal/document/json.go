package document

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"math"
	"regexp"
	"unicode/utf8"
)

// ParseJSON reads one strict JSON value.
func ParseJSON(data []byte) (*Value, error) { return parseJSON(data, maxValues) }

// ParseStored is [ParseJSON] without the limit on values, for what the server
// wrote itself: many Sets can build more than any one of them may carry.
func ParseStored(data []byte) (*Value, error) { return parseJSON(data, math.MaxInt) }

type jsonParser struct {
	budget
	dec     *json.Decoder
	data    []byte
	line    int
	counted int64 // the offset up to which line is right
}

func parseJSON(data []byte, limit budget) (*Value, error) {
	if !utf8.Valid(data) {
		return nil, errors.New("the JSON is not UTF-8")
	}
	p := jsonParser{budget: limit, dec: json.NewDecoder(bytes.NewReader(data)), data: data, line: 1}
	p.dec.UseNumber()
	v, err := p.value(0)
	if err != nil {
		return nil, err
	}
	if _, err := p.token(); !errors.Is(err, io.ErrUnexpectedEOF) || len(bytes.TrimSpace(data[p.counted:])) > 0 {
		return nil, fmt.Errorf("line %d: more follows the end of the JSON value", p.line)
	}
	return v, nil
}

var offendingCharacter = regexp.MustCompile(`^invalid character '.+?'`)

func (p *jsonParser) token() (json.Token, error) {
	t, err := p.dec.Token()
	offset := p.dec.InputOffset()
	p.line += bytes.Count(p.data[p.counted:offset], []byte{'\n'})
	p.counted = offset
	switch {
	case errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF):
		return nil, fmt.Errorf("line %d: the JSON is cut short: %w", p.line, io.ErrUnexpectedEOF)
	case err != nil:
		cause := offendingCharacter.ReplaceAllString(err.Error(), "unexpected character")
		return nil, fmt.Errorf("line %d: bad JSON: %s", p.line, cause)
	}
	return t, nil
}

func (p *jsonParser) value(depth int) (*Value, error) {
	t, err := p.token()
	if err == nil {
		err = p.spend(p.line, depth)
	}
	if err != nil {
		return nil, err
	}
	v := &Value{Line: p.line}
	switch t := t.(type) {
	case string:
		v.Kind, v.Text = Quoted, t
	case json.Number, bool:
		v.Kind, v.Text = Bare, fmt.Sprint(t)
	case json.Delim:
		v.Kind = Array
		if t == '{' {
			v.Kind = Object
		}
		return v, p.items(v, depth+1)
	}
	return v, nil
}

func (p *jsonParser) items(v *Value, depth int) (err error) {
	for p.dec.More() {
		var name json.Token
		if v.Kind == Object {
			if name, err = p.token(); err != nil {
				return err
			}
		}
		line := p.line
		item, err := p.value(depth)
		if err != nil {
			return err
		}
		if name, ok := name.(string); ok {
			item.Name, item.Line = name, line
		}
		v.Items = append(v.Items, item)
	}
	_, err = p.token() // the closing bracket
	return err
}

var (
	stringOrComment = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|(?://|#)[^\n]*|/\*(?s:.*?)\*/`)
	stringOrComma   = regexp.MustCompile(`"(?:[^"\\\n]|\\.)*"|,\s*[\]}]`)
)

// toStrictJSON removes the comments and trailing commas that people put into JSON,
// and keeps the lines where they are.
func toStrictJSON(data []byte) []byte {
	data = stringOrComment.ReplaceAllFunc(data, func(m []byte) []byte {
		if m[0] == '"' {
			return m
		}
		return append([]byte{' '}, bytes.Repeat([]byte{'\n'}, bytes.Count(m, []byte{'\n'}))...)
	})
	return stringOrComma.ReplaceAllFunc(data, func(m []byte) []byte { return bytes.TrimPrefix(m, []byte{','}) })
}
