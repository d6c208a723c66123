package main

import (
	"fmt"
	"html"
	"strings"
)

var peerColours = map[string]string{"slotway": "#1f6feb", "predixy": "#8b949e", "twemproxy": "#d0a85c"}

// chart draws each proxy's requests per CPU-second, relative to the baseline, as SVG.
func chart(rows []row) string {
	const width, left, barsWidth, barHeight, rowGap, top = 760, 220, 420, 14, 12, 44
	longest := 1.0
	for _, r := range rows {
		for _, res := range r.results {
			if peerColours[res.peer] != "" {
				longest = max(longest, r.advantage(res))
			}
		}
	}
	var bars strings.Builder
	y := top
	for _, r := range rows {
		fmt.Fprintf(&bars, "<text x=\"%d\" y=\"%d\" text-anchor=\"end\">%s</text>\n", left-10, y+barHeight-3, html.EscapeString(r.load.name))
		for _, res := range r.results {
			colour := peerColours[res.peer]
			if colour == "" {
				continue
			}
			length := barsWidth * r.advantage(res) / longest
			fmt.Fprintf(&bars, "<rect x=\"%d\" y=\"%d\" width=\"%.1f\" height=\"%d\" fill=\"%s\"/>", left, y, length, barHeight-2, colour)
			fmt.Fprintf(&bars, "<text x=\"%.1f\" y=\"%d\" font-size=\"11\">%.2f %s</text>\n", left+length+6, y+barHeight-4, r.advantage(res), res.peer)
			y += barHeight
		}
		y += rowGap
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="12" fill="#1f2328">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="16" y="24" font-size="14" font-weight="bold">Requests per proxy CPU-second, relative to %s (longer is better)</text>
%s</svg>
`, width, y, rows[0].baseline().peer, bars.String())
}
