"""What any measurement needs to know, checked."""
