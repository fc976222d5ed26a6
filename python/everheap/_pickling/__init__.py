"""What is stored with the help of pickle's protocols, though never as a pickle."""
