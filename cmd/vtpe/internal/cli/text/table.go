package text

import (
	"bufio"
	"io"
	"slices"
	"strings"
)

// Absent stands in a table for a value that is not known.
const Absent = "-"

// Column is one column of a table of T.
type Column[T any] struct {
	Title string
	Style Style
	Cell  func(*T) string // empty for absent
	Usual string          // a cell that is no reason to show an Optional column
}

// Style is how a column is laid out.
type Style int

// The styles, which combine.
const (
	Left     Style = 0
	Right    Style = 1 << iota // for numbers
	Optional                   // left out if all its cells are empty or usual
)

// Table writes rows under a line of titles. It makes each cell twice rather than keep a million rows of them.
func Table[T any](w io.Writer, columns []Column[T], rows []T) error {
	columns = slices.DeleteFunc(slices.Clone(columns), func(c Column[T]) bool {
		for i := 0; c.Style&Optional != 0 && i < len(rows); i++ {
			if cell := c.Cell(&rows[i]); cell != "" && cell != c.Usual {
				return false
			}
		}
		return c.Style&Optional != 0
	})
	widths := make([]int, len(columns))
	for i, c := range columns {
		widths[i] = displayWidth(c.Title)
		for r := range rows {
			widths[i] = max(widths[i], displayWidth(Safe(c.Cell(&rows[r]))))
		}
	}

	const gap = 2
	out, spaces := bufio.NewWriter(w), strings.Repeat(" ", 2*slices.Max(widths)+gap)
	line := func(cell func(Column[T]) string) error {
		b, pendingSpaces := out.AvailableBuffer(), 0 // spaces, written only if something follows them
		for i, c := range columns {
			s := Safe(cell(c))
			if s == "" && (i < len(columns)-1 || c.Style != Optional) { // a last column of remarks stays blank
				s = Absent
			}
			pad := widths[i] - displayWidth(s)
			if c.Style&Right != 0 {
				pendingSpaces, pad = pendingSpaces+pad, 0
			}
			if s != "" {
				b = append(append(b, spaces[:pendingSpaces]...), s...)
			}
			pendingSpaces = pad + gap
		}
		_, err := out.Write(append(b, '\n'))
		return err
	}
	err := line(func(c Column[T]) string { return c.Title })
	for r := 0; r < len(rows) && err == nil; r++ {
		err = line(func(c Column[T]) string { return c.Cell(&rows[r]) })
	}
	return out.Flush()
}
