module github.com/slotway/slotway

go 1.26.0
