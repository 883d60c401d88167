package markdown

import (
	"math"
	"slices"
	"strings"
)

const (
	columnGap = 3  // the width of " │ "
	minColumn = 10 // a column is not squeezed below this
	// maxLabel bounds a heading that is repeated for every row. It counts bytes and
	// not columns, since some characters take no column.
	maxLabel = 120
)

// table lines up its rows, and wraps the widest columns until it fits. If that
// would leave them too narrow to read, each row becomes a list instead.
func (t Terminal) table(rows []Node) (lines []string) {
	widths := make([]int, len(rows[0].Children))
	for _, row := range rows {
		for i, cell := range row.Children {
			for _, l := range wrap(t.spans(cell.Children, ""), math.MaxInt, false) {
				widths[i] = max(widths[i], min(l.width, t.Width))
			}
		}
	}
	if !squeeze(widths, t.Width-columnGap*(len(widths)-1)) {
		return t.records(rows)
	}
	rules := make([]string, len(widths))
	for i, width := range widths {
		rules[i] = strings.Repeat("─", width)
	}
	lines = append(t.row(rows[0], widths, bold), t.paint(dim, strings.Join(rules, "─┼─")))
	for _, row := range rows[1:] {
		lines = append(lines, t.row(row, widths, "")...)
	}
	return lines
}

// squeeze narrows the widest columns until all fit into room, if they can.
func squeeze(widths []int, room int) bool {
	for _, width := range widths {
		room -= width
	}
	for ; room < 0; room++ {
		widest := slices.Index(widths, slices.Max(widths))
		if widths[widest] <= minColumn {
			return false
		}
		widths[widest]--
	}
	return true
}

func (t Terminal) row(row Node, widths []int, style string) []string {
	cells, height := make([][]line, len(widths)), 0
	for i, cell := range row.Children {
		cells[i] = wrap(t.spans(cell.Children, style), widths[i], true)
		height = max(height, len(cells[i]))
	}
	lines, parts := make([]string, height), make([]string, len(widths))
	for y := range lines {
		for i, cell := range row.Children {
			var l line
			if y < len(cells[i]) {
				l = cells[i][y]
			}
			spare, before := max(0, widths[i]-l.width), 0
			switch cell.Align {
			case "right":
				before = spare
			case "center":
				before = spare / 2
			}
			parts[i] = strings.Repeat(" ", before) + t.draw([]line{l})[0] + strings.Repeat(" ", spare-before)
		}
		lines[y] = strings.TrimRight(strings.Join(parts, " "+t.paint(dim, "│")+" "), " ")
	}
	return lines
}

// records draws each cell on a line of its own, after the start of its column's heading.
func (t Terminal) records(rows []Node) (lines []string) {
	header := rows[0].Children
	if len(rows) == 1 {
		return t.blocks(header, false)
	}
	labels := make([][]span, len(header))
	for i, cell := range header {
		size := 0
		for _, character := range wrap(t.spans(cell.Children, bold), t.Width, true)[0].spans {
			if size += len(character.text); size > maxLabel {
				labels[i] = append(labels[i], span{bold, "…"})
				break
			}
			labels[i] = append(labels[i], character)
		}
		labels[i] = append(labels[i], span{bold, ": "})
	}
	for y, row := range rows[1:] {
		if y > 0 {
			lines = append(lines, "")
		}
		for i, cell := range row.Children {
			if len(cell.Children) > 0 {
				lines = append(lines, t.draw(wrap(slices.Concat(labels[i], t.spans(cell.Children, "")), t.Width, false))...)
			}
		}
	}
	return lines
}
